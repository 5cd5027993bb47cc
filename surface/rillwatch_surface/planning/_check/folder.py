"""The check of a site folder, which may be far from complete."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

from rillwatch_surface._errors import InputError, NoSurveyError
from rillwatch_surface.formats import read_site
from rillwatch_surface.formats._files.folder import find, folded
from rillwatch_surface.formats._photos.exif import read_exif
from rillwatch_surface.formats._site import read_lenses, site_settings
from rillwatch_surface.grouping import Grouping, group_photos
from rillwatch_surface.model import Epoch, Photo, Site
from rillwatch_surface.planning._check.findings import Check, Problem
from rillwatch_surface.planning._check.photos import check_photos
from rillwatch_surface.planning._plan import PLAN_FILE, read_plan

_ONE_VISIT = timedelta(hours=1)  # a camera's photo from this long before the newest still counts


def check_site(folder: Path) -> Check:
    """Judge each camera's newest photo, beside the folder's `plan.toml` if it has one.

    A survey that cannot be used is a problem of the kind `control`. Other bad files raise `InputError`.
    """
    folder = Path(folder)
    epoch, recent = _newest(folder, group_photos(folder))
    site, refusal = _site_so_far(folder, recent)
    plan = read_plan(path) if (path := find(folder, PLAN_FILE)) else None
    recent |= {name for name in (plan.camera_names if plan else ()) if (folder / "images" / name).is_dir()}
    check = check_photos(site, epoch, cameras=recent, plan=plan)
    if refusal is None:
        return check
    problem = Problem(camera=None, kind="control", advice=f"{refusal.worded()}.")
    return check.model_copy(update={"problems": (*check.problems, problem)})


def _site_so_far(folder: Path, cameras: set[str]) -> tuple[Site, InputError | None]:
    try:
        return read_site(folder, needs_lenses=False), None
    except InputError as error:
        site = Site(settings=site_settings(folder), lenses=read_lenses(folder, cameras))
        if isinstance(error, NoSurveyError):
            return site, None
        if not folded(Path(error.file).name).startswith(("targets", "gcp_list")):
            raise
        return site, error


def _newest(folder: Path, grouping: Grouping) -> tuple[Epoch, set[str]]:
    """Also gives the cameras that should be in it: those of the last few epochs."""
    epochs = [epoch for epoch in grouping.epochs if not epoch.hand_held]
    loose = sorted((photo for photo in grouping.unassigned if photo.camera), key=lambda photo: photo.camera)
    if not epochs and not loose:
        raise InputError(folder / "images", "holds no photos of a rig. Put them in images/CAMERA/")
    last = epochs[-1] if epochs else Epoch(time=datetime.now(UTC), photos=())
    known = {photo.camera: (photo, epoch.time) for epoch in epochs for photo in epoch.photos}
    newest = {camera: photo for camera, (photo, time) in known.items() if last.time - time <= _ONE_VISIT}
    for camera, own in groupby(loose, lambda photo: photo.camera):
        earlier = [known[camera][0]] if camera in known else []
        if (photo := _latest([*earlier, *own])) not in earlier:
            newest[camera] = photo
    recent = {photo.camera for epoch in epochs[-3:] for photo in epoch.photos}
    return replace(last, photos=tuple(newest.values())), {*recent, *newest}


def _latest(photos: Sequence[Photo]) -> Photo:
    """By the camera's clock, or else by the files' names, which cameras number in order."""
    times = [read_exif(photo.path, maker_note=False).time for photo in photos]
    if all(times):
        return photos[times.index(max(filter(None, times)))]
    return max(photos, key=lambda photo: (len(photo.name), photo.name))
