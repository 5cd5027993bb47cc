"""What a check reports. Places in a photo are shares of its width and height, from the top left."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, computed_field

from rillwatch_surface.planning._precision import Precision

Kind = Literal["photo", "exposure", "focus", "aim", "lens", "overlap", "control"]
Place = tuple[float, float]

SOFT = 0.55  # of the detail that the other cameras find


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Problem(_Frozen):
    """Something to put right before leaving. `camera` is None for what concerns the whole rig."""

    camera: str | None
    kind: Kind
    advice: str


class Exposure(_Frozen):
    """`brightness` is the median, from 0 to 1. `stops` is against the other cameras."""

    brightness: float
    clipped_share: float
    stops: float | None


class Focus(_Frozen):
    """`blur_px` is the σ of the targets' edges. `tiles` are rows of fine detail over the other cameras'."""

    blur_px: float | None
    tiles: tuple[tuple[float, ...], ...]

    @property
    def soft(self) -> list[list[bool]]:
        return [[value < SOFT for value in row] for row in self.tiles]


class Turn(_Frozen):
    """As seen from behind the camera."""

    right_deg: float
    up_deg: float

    @computed_field  # type: ignore[prop-decorator]
    @property
    def words(self) -> str:
        ways = ((self.right_deg, "to the right", "to the left"), (self.up_deg, "up", "down"))
        least = max(abs(self.right_deg), abs(self.up_deg)) / 4
        return " and ".join(f"{abs(deg):.0f}° {way[deg < 0]}" for deg, *way in ways if abs(deg) >= least)


class CameraCheck(_Frozen):
    """What could not be judged is None. `region` is its outline in the photo, in pieces.

    `discs` are all that look like targets, and `targets` those that have a name.
    """

    camera: str
    photo: str | None = None
    exposure: Exposure | None = None
    focus: Focus | None = None
    discs: tuple[Place, ...] = ()
    targets: dict[str, Place] = {}
    region: tuple[tuple[Place, ...], ...] = ()
    region_share: float | None = None
    turn: Turn | None = None


class SurveyFit(_Frozen):
    """`residuals` are each target's distance from its surveyed place, and `rms` that of those not `wrong`."""

    rms: float | None
    residuals: dict[str, float]
    wrong: tuple[str, ...]
    unseen: tuple[str, ...]


class Check(_Frozen):
    """`overlap` is the share of the region in two frames or more. `notes` say what could not be judged."""

    time: datetime
    problems: tuple[Problem, ...]
    notes: tuple[str, ...]
    cameras: tuple[CameraCheck, ...]
    overlap: float | None = None
    survey: SurveyFit | None = None
    expected: Precision | None = None
    planned: Precision | None = None
