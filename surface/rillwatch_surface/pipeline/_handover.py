"""What a measured epoch hands on to later ones."""

import json
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from rillwatch_surface._adjustment.block import PointPrior
from rillwatch_surface._cover.light import Light
from rillwatch_surface._errors import InputError
from rillwatch_surface._sfm.orientation import Imprint
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.formats._surfaces.result_raster import read_lengths
from rillwatch_surface.geometry import Grid, Lens, Polygon
from rillwatch_surface.geometry._arrays import Bytes, Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model._view import Pane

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
class Handover:
    """Positions are local: map minus `origin`. Targets are by label, a rig's cameras by name, and
    a survey's by photo.

    `targets` are where this epoch measured them. `colourless` is the share of the ground that is grey.
    """

    time: datetime
    origin: Floats
    grid: Grid
    region: Polygon
    frame: str
    cameras: dict[str, Camera]
    targets: dict[str, PointPrior]
    moved: dict[str, PointPrior]
    first_camera: str
    colourless: float
    imprints: dict[str, Imprint]  # of a rig's reference epoch
    light: Light | None
    flags: tuple[str, ...]
    level: Level | None  # the latest, which may be this epoch's own

    def save(self, folder: Path) -> None:
        fields = asdict(self) | {"format": _FORMAT}
        (folder / _FILE).write_text(json.dumps(fields, default=_plain), "utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Handover":
        try:
            stored = json.loads((folder / _FILE).read_bytes())
            if stored["format"] > _FORMAT:
                raise ValueError("a newer Rillwatch wrote it")
            targets, moved = (
                {
                    label: PointPrior(np.array(p["position"]), np.array(p["covariance"]))
                    for label, p in points.items()
                }
                for points in (stored["targets"], stored["moved"])
            )
            cameras = {
                name: Camera(Lens(**c["lens"]), np.array(c["camera_from_world"]), np.array(c["centre"]))
                for name, c in stored["cameras"].items()
            }
            time, origin = datetime.fromisoformat(stored["time"]), np.array(stored["origin"])
            plain = {name: stored[name] for name in ("frame", "first_camera", "colourless")}
            plain["region"] = tuple(map(tuple, stored["region"]))
            plain["imprints"] = {
                name: Imprint(
                    Pane(np.array(one["pane"]["shifts"], np.float32)),
                    {label: np.array(offset) for label, offset in one["marks"].items()},
                )
                for name, one in stored.get("imprints", {}).items()
            }
            plain["light"] = Light(**stored["light"]) if stored.get("light") else None
            plain["flags"], plain["level"] = tuple(stored.get("flags", ())), None
            if level := stored.get("level"):
                plain["level"] = Level(**level | {"time": datetime.fromisoformat(level["time"])})
            return cls(
                time, origin, Grid(**stored["grid"]), cameras=cameras, targets=targets, moved=moved, **plain
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(folder / _FILE, f"is missing or damaged ({error})") from None


def _plain(value: np.ndarray | np.generic | datetime) -> object:
    return value.isoformat() if isinstance(value, datetime) else value.tolist()


@dataclass(frozen=True)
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
        return cls(Handover.load(folder), folder)


@dataclass(frozen=True)
class History:
    """The period's reference epoch, and the latest one that was measured."""

    reference: Earlier | None
    previous: Earlier | None

    @property
    def latest(self) -> Handover | None:
        earlier = self.previous or self.reference
        return earlier.handover if earlier else None

    def last_cameras(self, origin: Floats) -> dict[str, Camera]:
        return {
            name: Camera(
                camera.lens, camera.camera_from_world, camera.centre + earlier.handover.origin - origin
            )
            for earlier in (self.reference, self.previous)
            if earlier
            for name, camera in earlier.handover.cameras.items()
        }

    @property
    def follows(self) -> Earlier | None:
        """The latest epoch, if it was measured in the reference's frame."""
        same = (
            self.previous and self.reference and self.previous.handover.frame == self.reference.handover.frame
        )
        return self.previous if same else None

    @property
    def moved(self) -> dict[str, PointPrior]:
        """Where knocked targets last stood."""
        return self.follows.handover.moved if self.follows else {}

    @property
    def level(self) -> Level | None:
        return self.follows.handover.level if self.follows else None

    @property
    def heaved(self) -> bool:
        return self.follows is not None and "frost" in self.follows.handover.flags
