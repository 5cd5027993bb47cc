"""What later epochs need of a measured one. Positions are local: map minus the reference's `origin`."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rillwatch_surface._adjustment.block import PointPrior
from rillwatch_surface._cover.light import Light
from rillwatch_surface._errors import InputError
from rillwatch_surface._sfm.orientation import SystematicError
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.formats._photos.exif import read_exif
from rillwatch_surface.formats._surfaces.result_raster import read_lengths
from rillwatch_surface.geometry import Grid, Lens, Polygon
from rillwatch_surface.geometry._arrays import Bytes, Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model import Link, Photo, Target

ORTHO_FILE = "ortho.tif"
_FILE = "_legacy.json"  # the name that stored results have
_FORMAT = 1


@dataclass(frozen=True)
class Level:
    """A usable epoch's mean change."""

    time: datetime
    mean: float
    half_width: float


@dataclass(frozen=True)
class Identity:
    """What a camera's EXIF says of it."""

    serial: str | None = None
    focal_mm: float | None = None

    @classmethod
    def of(cls, photo: Photo) -> "Identity":
        exif = read_exif(photo.path)
        return cls(exif.serial, exif.focal_mm)


class Setup(BaseModel):
    """The rig as the reference measured it, or the first epoch after a repair. Later ones are tied to it.

    Targets are by label, a rig's cameras by name, and a survey's by photo. `survey` and `lens_files` are what
    the site said then; early releases did not store them. `links` name the link errors that it carries.
    """

    model_config = ConfigDict(frozen=True, populate_by_name=True, ser_json_inf_nan="constants")

    time: datetime
    cameras: Mapping[str, Camera]
    targets: Mapping[str, PointPrior]
    systematic: Annotated[Mapping[str, SystematicError], Field(alias="imprints")] = {}
    identities: Mapping[str, Identity] = {}
    survey: tuple[Target, ...] | None = None
    lens_files: Mapping[str, Lens] | None = None
    link: Link | None = None
    links: tuple[str, ...] = ()


class Handover(Setup):
    """`repaired` is the setup that the next epoch is tied to, if that is not the reference's.

    `moved` are the targets that have left their place in it. `colourless` is the ground's grey share.
    """

    format: int = Field(default=_FORMAT, le=_FORMAT)
    origin: Floats
    grid: Grid
    region: Polygon
    frame: str
    moved: Mapping[str, PointPrior]
    first_camera: str
    colourless: float
    light: Light | None = None
    flags: tuple[str, ...] = ()
    level: Level | None = None  # the latest, which may be this epoch's own
    repaired: Setup | None = None

    def save(self, folder: Path) -> None:
        (folder / _FILE).write_text(self.model_dump_json(by_alias=True), "utf-8")


@dataclass(frozen=True, eq=False)
class Earlier:
    """A measured epoch's result folder. Its rasters are read only when they are needed."""

    handover: Handover
    folder: Path

    @cached_property
    def model(self) -> HeightModel:
        return HeightModel.load(self.folder)

    @cached_property
    def green(self) -> Bytes:
        """The orthophoto's."""
        return read_lengths(self.folder / ORTHO_FILE, (2,))[0]

    @classmethod
    def load(cls, folder: Path) -> "Earlier":
        try:
            return cls(Handover.model_validate_json((folder / _FILE).read_bytes()), folder)
        except OSError as error:
            raise InputError(folder / _FILE, f"cannot be read ({error.strerror})") from None
        except ValidationError as error:
            first = error.errors()[0]
            cause = f"is damaged ({': '.join(map(str, [*first['loc'][:1], first['msg']]))})"
            newer = first["loc"] == ("format",)
            raise InputError(folder / _FILE, "was written by a newer Rillwatch" if newer else cause) from None
