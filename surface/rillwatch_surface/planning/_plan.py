"""A rig that is not yet built, as `PLAN.toml`, a form or the API gives it. Lengths are metres."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from rillwatch_config import TomlError, first_fault, read_toml
from rillwatch_surface._errors import InputError
from rillwatch_surface.formats import check_settings
from rillwatch_surface.formats._files.text import MEGABYTE, check_file
from rillwatch_surface.formats._settings import FARTHEST, nearest
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import Settings

PLAN_FILE = "plan.toml"  # in a site folder
_OF_THE_SITE = ("name", "timezone", "region", "cell", "latitude", "longitude", "m3c2_radius", "bulk_density")
_SIDES = 0.1, 200.0  # of a plot's longer side


def _typed(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value.replace(",", ".") if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_typed)]
Whole = Annotated[int, BeforeValidator(_typed)]
Coordinate = Annotated[Number, Field(ge=-FARTHEST, le=FARTHEST)]
Point = tuple[Coordinate, Coordinate, Coordinate]
Month = Annotated[Whole, Field(ge=1, le=12)]
Soil = Literal["crusted", "tilled", "ploughed"]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Kit(_Table):
    """What there is to build with. The default is a 24 MP APS-C body behind an 18 mm lens."""

    focal_px: Number = Field(default=4843, ge=100, le=100_000, description="Focal length, pixels")
    width: Whole = Field(default=6000, ge=200, le=20_000, description="Photo's width, pixels")
    height: Whole = Field(default=4000, ge=200, le=20_000, description="Photo's height, pixels")
    highest: Number = Field(default=5, ge=0.3, le=50, description="Highest mast, m")
    most_cameras: Whole = Field(default=15, ge=2, le=32, description="Most cameras")


class PlannedCamera(_Table):
    """It stands upright at `centre` and looks at `aim`. Its lens is the kit's, unless it is given here."""

    name: str | None = Field(default=None, pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,31}$")
    centre: Point
    aim: Point
    focal_px: Number | None = Field(default=None, ge=100, le=100_000)
    width: Whole | None = Field(default=None, ge=200, le=20_000)
    height: Whole | None = Field(default=None, ge=200, le=20_000)


class PowerPlan(_Table):
    """The parts' mean draw, and what feeds them. A panel or battery that is not given is sized."""

    station_w: Number = Field(default=3.0, ge=0, le=100, description="Raspberry Pi and controller, W")
    modem_w: Number = Field(default=1.0, ge=0, le=100, description="Modem, W")
    camera_w: Number = Field(default=1.0, ge=0, le=50, description="Each camera, awake, W")
    converter_efficiency: Number = Field(default=0.85, ge=0.3, le=1, description="Converters' efficiency")
    dark_days: Number = Field(default=5, ge=0.5, le=120, description="Days to last without sun")
    usable_share: Number = Field(default=0.6, ge=0.1, le=1, description="Usable share of the battery")
    panel_w: Number | None = Field(default=None, ge=1, le=100_000, description="Panel that you have, W")
    battery_wh: Number | None = Field(default=None, ge=1, le=1e6, description="Battery that you have, Wh")
    tilt_deg: Number | None = Field(default=None, ge=0, le=90, description="Panel's tilt, degrees")
    months: tuple[Month, ...] = Field(default=tuple(range(1, 13)), min_length=1, max_length=12)
    sun_kwh_m2: tuple[Annotated[Number, Field(ge=0, le=13)], ...] | None = Field(
        default=None, min_length=12, max_length=12
    )


class DataPlan(_Table):
    """What decides how many photos are taken. The defaults are the station's."""

    rain_mm: Number = Field(default=700, ge=0, le=15_000, description="Rain in a year, mm")
    tip_mm: Number = Field(default=0.2, ge=0.01, le=100, description="Rain of one tip, mm")
    every_tips: Whole = Field(default=1, ge=0, le=1000, description="Tips for each epoch")
    daily: Whole = Field(default=1, ge=0, le=48, description="Epochs a day without rain")
    photo_mb: Number | None = Field(default=None, gt=0, le=500, description="One photo, MB")


_TABLES: dict[str, type[_Table]] = {"kit": Kit, "power": PowerPlan, "data": DataPlan}


class Plan(_Table):
    """The ground is z = `slope` × y. Cameras and targets that are left out are proposed.

    `make_plan` checks the keys that a site has too, and words what is wrong.
    """

    name: str = "Planned rig"
    region: Polygon
    slope: Number = Field(default=0, ge=-1.5, le=1.5, description="Slope, rise over run")
    soil: Soil = "tilled"
    wanted_lod: Number | None = Field(default=None, gt=0, le=0.5)
    cameras: tuple[PlannedCamera, ...] = Field(default=(), max_length=32)
    targets: tuple[Annotated[tuple[Coordinate, ...], Field(min_length=2, max_length=3)], ...] = Field(
        default=(), max_length=60
    )
    target_diameter: Number | None = Field(default=None, ge=0.002, le=1, description="Targets' white disc, m")
    survey_sigma: Number = Field(default=0.002, ge=1e-5, le=0.2, description="σ of the survey, m")
    cell: float | None = Field(default=None, description="Cell, m")
    m3c2_radius: float = Field(default=Settings.m3c2_radius, description="M3C2 radius, m")
    bulk_density: float = Field(default=1.3, description="Bulk density, t/m³")
    timezone: str = "UTC"
    latitude: float | None = Field(default=None, description="Latitude, degrees north")
    longitude: float | None = Field(default=None, description="Longitude, degrees east")
    kit: Kit = Kit()
    power: PowerPlan = PowerPlan()
    data: DataPlan = DataPlan()

    @property
    def camera_names(self) -> list[str]:
        return [camera.name or f"cam{number}" for number, camera in enumerate(self.cameras, 1)]


def make_plan(given: Mapping[str, Any], source: object = "The plan") -> Plan:
    """From the keys of `PLAN.toml`. Raises `InputError`, which names `source`.

    >>> make_plan({"region": [[0, 0], [3, 0], [3, 3], [0, 3]], "slope": "0,1"}).slope
    0.1
    """
    shared = {key: given[key] for key in _OF_THE_SITE if given.get(key) is not None}
    try:
        plan = Plan.model_validate({**given, **check_settings(shared, Settings(name=""), source)})
    except ValidationError as error:
        raise InputError(source, _worded(error)) from None
    for cause in _faults(plan):
        raise InputError(source, cause)
    return plan


def _worded(error: ValidationError) -> str:
    unknown = [one for one in error.errors() if one["type"] == "extra_forbidden"]
    fault = first_fault(unknown or error.errors())
    if unknown:
        key = str(fault.place[-1])[:80]
        table = PlannedCamera if fault.place[0] == "cameras" else _TABLES.get(str(fault.place[0]), Plan)
        if table is not Plan and key in Plan.model_fields:
            return f"{key} stands under [{fault.place[0]}]. Move it above the first table"
        homes = (name for name, one in _TABLES.items() if key in one.model_fields)
        hint = next((f" Put it under [{name}]." for name in homes), nearest(key, table.model_fields))
        return f"there is no key '{fault.key[:80]}'.{hint}"
    if fault.is_missing:
        return f"{fault.key} is missing"
    cause = fault.cause if fault.is_ours else f"is {repr(fault.value)[:42]}. {fault.cause}"
    return f"{fault.key} {cause}"


def _faults(plan: Plan) -> Iterator[str]:
    if not _SIDES[0] <= (side := np.ptp(plan.region, axis=0).max()) <= _SIDES[1]:
        yield f"the region is {side:g} m long. Give it in metres, from {_SIDES[0]:g} to {_SIDES[1]:g}"
    for name, camera in zip(plan.camera_names, plan.cameras, strict=True):
        if plan.camera_names.count(name) > 1:
            yield f"two cameras are called {name}"
        if camera.centre[2] <= plan.slope * camera.centre[1]:
            yield f"{name} is not above the ground, which is at z = {plan.slope * camera.centre[1]:.2f} there"
        if np.allclose(camera.centre, camera.aim, rtol=0, atol=1e-6):
            yield f"{name} aims at its own centre"
    for number, target in enumerate(plan.targets, 1):
        if (first := [other[:2] for other in plan.targets].index(target[:2]) + 1) != number:
            yield f"targets {first} and {number} stand in one place"


def read_plan(path: Path) -> Plan:
    """The plan in a TOML file. Unless it has a name, it takes the file's."""
    check_file(path := Path(path), MEGABYTE)
    try:
        return make_plan({"name": path.stem} | read_toml(path), path)
    except TomlError as error:
        raise InputError(path, str(error)) from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None
