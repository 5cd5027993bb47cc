"""A site as far as its plan gives it. Planned places and nominal lenses are no survey and no calibration."""

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tomli_w

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats import write_targets
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import Site
from rillwatch_surface.planning._layout import layout_of, settings_of
from rillwatch_surface.planning._plan import PLAN_FILE, Plan
from rillwatch_surface.planning._proposal import completed

_STAKED_WITHIN = 0.1  # of the targets' spread


def planned_site(plan: Plan) -> Site:
    """The plan's region and settings, with no survey and no lenses yet."""
    return Site(settings=settings_of(plan))


def plan_text(plan: Plan) -> str:
    """As `PLAN.toml`."""
    return tomli_w.dumps(plan.model_dump(mode="json", exclude_defaults=True))


def survey_form(plan: Plan) -> bytes:
    """A `targets.csv` with the plan's labels, σ and roles, and the coordinates left for the survey."""
    with TemporaryDirectory() as scratch:
        blank = (replace(target, position=(math.nan,) * 3) for target in layout_of(completed(plan)).targets)
        write_targets(path := Path(scratch, "targets.csv"), blank)
        return path.read_bytes()


def start_site(plan: Plan, folder: Path) -> list[Path]:
    """Make a site folder, and give its files. Raises `InputError` rather than replace one."""
    plan, folder = completed(plan), Path(folder)
    keys = ("name", "timezone", "region", "cell", "m3c2_radius", "bulk_density", "latitude", "longitude")
    settings = {key: value for key in keys if (value := getattr(settings_of(plan), key)) is not None}
    files = {
        folder / "site.toml": tomli_w.dumps(settings).encode(),
        folder / "targets.csv": survey_form(plan),
        folder / PLAN_FILE: plan_text(plan).encode(),
    }
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(
                    path, "is there already, with other contents. Move it, or choose another folder"
                )
        for part in ("calibration", *(f"images/{name}" for name in plan.camera_names)):
            (folder / part).mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(error.filename or folder, f"cannot be written ({error.strerror})") from None
    return list(files)


def surveyed_region(plan: Plan, site: Site) -> Polygon | None:
    """The plan's region in the frame of a survey, if that has its targets' labels and layout."""
    planned = {str(number): complex(*target[:2]) for number, target in enumerate(plan.targets, 1)}
    pairs = [(planned[one.label], complex(*one.position[:2])) for one in site.targets if one.label in planned]
    if len(pairs) < 3:
        return None
    middles = np.mean(pairs, axis=0)
    before, after = (pairs - middles).T
    if np.linalg.norm(np.diff(pairs)) <= _STAKED_WITHIN * np.linalg.norm(before):
        return plan.region
    turn = np.exp(1j * np.angle(np.vdot(before, after)))
    if np.linalg.norm(turn * before - after) > _STAKED_WITHIN * np.linalg.norm(before):
        return None
    corners = (turn * (complex(*corner) - middles[0]) + middles[1] for corner in plan.region)
    return tuple((round(float(corner.real), 3), round(float(corner.imag), 3)) for corner in corners)
