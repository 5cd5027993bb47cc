"""What is reported of an epoch. Lengths are metres unless a name says otherwise."""

from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rillwatch_surface._errors import InputError, Status
from rillwatch_surface.model._options import EngineOptions, ErrorModel
from rillwatch_surface.model._site import Role

RESULT_FILE = "epoch.json"
FILE_FIELDS = ("dem", "precision", "ortho", "dod", "m3c2", "measured_targets")
VERSION = version("rillwatch")

Vector = tuple[float, float, float]


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class PhotoResult(_Frozen):
    """`sharpness` means something only beside other photos of the same camera."""

    camera: str
    used: bool = False
    problem: str | None = None
    dark: bool = False
    brightness: float | None = None
    sharpness: float | None = None


class CameraResult(_Frozen):
    """`rotation` is camera from world. `degraded_share` is how much of its view drops, fog or blur took."""

    camera: str
    centre: Vector
    rotation: tuple[Vector, Vector, Vector]
    lens: dict[str, float]
    residual_px: float
    tie_points: int
    shift_px: float | None
    degraded_share: float
    marks: dict[str, tuple[float, float]]


class TargetResult(_Frozen):
    """`residual` is measured minus surveyed. A target without coordinates is only `measured`."""

    role: Literal["control", "check", "measured"]
    position: Vector
    residual: Vector | None
    residual_px: float
    photos: int


class ConstraintResult(_Frozen):
    """`error` is the model minus the tape, or the largest offset from level, plumb or square."""

    kind: str
    labels: tuple[str, ...]
    role: Role
    value: float
    error: float | None
    rejected: bool


class Air(_Frozen):
    """The air's temperature before an epoch: within three hours, over a day, and over three whole days."""

    latest_c: float | None
    day_mean_c: float
    lowest_c: float | None


class Verdict(_Frozen):
    """Whether an epoch is usable, and why."""

    usable: bool
    flags: tuple[str, ...]
    warnings: tuple[str, ...]


class Link(_Frozen):
    """How the series goes on across the latest repair. The epoch at `time` made the link.

    `targets` and `cameras` are those that stayed. `mean_change_95` is what all links since the reference add
    to the interval of that name, in metres. It cancels between epochs that have the same link.
    """

    time: datetime
    by: tuple[Literal["targets", "cameras", "surveys"], ...]
    targets: tuple[str, ...]
    cameras: tuple[str, ...]
    mean_change_95: float


class Unannounced(_Frozen):
    """A change of the rig that the photos show and the site does not record. `text` says what to do."""

    kind: Literal["serial", "focal length", "targets"]
    camera: str | None = None
    text: str


class EpochResult(_Frozen):
    """An epoch's status and figures. File fields are names in its result folder.

    Each of the `flags` is explained among the `warnings`. It is `usable` if its change can be read as the
    soil's own. A `better_reference` shows its reference's ground in a better light, and takes its place.
    """

    format: int = 1
    version: str = Field(default_factory=lambda: VERSION)
    time: datetime
    images: tuple[str, ...]
    status: Status
    reason: str | None = None
    broke_off: Literal["memory", "bug"] | None = None  # no verdict on the photos, so it is tried again
    engine: EngineOptions | None = None
    errors: ErrorModel | None = None
    warnings: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    usable: bool = Field(default_factory=lambda fields: fields.get("status") == "ok")
    as_measured: Verdict | None = None  # the engine's own, where people or the weather have changed it
    air: Air | None = None
    better_reference: bool = False
    photos: dict[str, PhotoResult] = Field(default_factory=dict)
    cameras: dict[str, CameraResult] = Field(default_factory=dict)
    targets: dict[str, TargetResult] = Field(default_factory=dict)
    rejected_targets: tuple[str, ...] = ()
    missing_targets: tuple[str, ...] = ()
    rejected_marks: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    control: Literal["targets", "last good cameras", "stable ground"] | None = None
    link: Link | None = None
    unannounced: tuple[Unannounced, ...] = ()
    constraints: tuple[ConstraintResult, ...] = ()
    length_error: float | None = None
    axis_deviations: tuple[float | None, float | None, float | None] = (None, None, None)
    warp_sigma: float | None = None
    sun_elevation_deg: float | None = None
    tie_points: int | None = None
    residual_px: float | None = None
    coverage: float | None = None
    cover: dict[str, float] = Field(default_factory=dict)
    median_sigma: float | None = None
    median_precision: float | None = None
    median_lod: float | None = None
    reference_time: datetime | None = None
    new_period: str | None = None  # why nothing links it to the reference that it was given
    apparent_tillage: bool = False
    dem: str | None = None
    precision: str | None = None
    ortho: str | None = None
    dod: str | None = None
    m3c2: str | None = None
    measured_targets: str | None = None
    mean_change: float | None = None
    mean_change_95: float | None = None
    soil_loss: float | None = None
    soil_loss_95: float | None = None

    @property
    def is_reference(self) -> bool:
        """An epoch that is not usable may have no reference either, and is none."""
        return self.status == "ok" and self.usable and self.reference_time is None


def read_result(folder: Path) -> EpochResult:
    """What `measure_epoch` returned when it wrote this folder."""
    path = Path(folder) / RESULT_FILE
    try:
        return EpochResult.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None
    except ValidationError as error:
        raise InputError(path, f"is not an epoch's result ({error.errors()[0]['msg']})") from None
