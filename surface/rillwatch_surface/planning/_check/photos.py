"""One set of photos, from opening them to the list of what is wrong."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._sfm.fine import NO_MATCH
from rillwatch_surface._sfm.orientation import LEAST_RIG_PHOTOS, Orientation
from rillwatch_surface._targets.discs import find_discs
from rillwatch_surface._targets.labelling import LEAST_TARGETS
from rillwatch_surface._targets.marks import Detections
from rillwatch_surface.formats import read_pixels
from rillwatch_surface.formats._photos.exif import focal_px, read_exif
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Plane
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model import Epoch, Photo, Site
from rillwatch_surface.model._site import region_of
from rillwatch_surface.model._view import View
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._photos import SMALLEST_PX, USUAL_FOCAL, fits
from rillwatch_surface.pipeline._start import find_targets, orient_detected
from rillwatch_surface.planning._check.findings import CameraCheck, Check, Problem, SurveyFit
from rillwatch_surface.planning._check.focus import focus_problem, judge_focus
from rillwatch_surface.planning._check.light import exposure_problem, exposures
from rillwatch_surface.planning._check.placing import Placing
from rillwatch_surface.planning._check.survey import judge_survey
from rillwatch_surface.planning._forecast import Forecast, forecast
from rillwatch_surface.planning._layout import Layout, usual_cell
from rillwatch_surface.planning._plan import Plan
from rillwatch_surface.planning._precision import Precision, predict

_USUAL_TARGETS = 16  # how many discs to look for, where no survey says
_LEAST_OVERLAP = 0.7
_FAR_FROM_PLAN = 1.5  # as far as the forecast itself may be off


@dataclass(frozen=True)
class _Opened:
    view: View | None
    is_calibrated: bool = False
    problem: Problem | None = None


@dataclass(frozen=True)
class _Fit:
    orientation: Orientation | None = None
    survey: SurveyFit | None = None
    problems: Sequence[Problem] = ()
    note: str | None = None


def check_photos(
    site: Site,
    epoch: Epoch,
    *,
    cameras: Collection[str] = (),
    plan: Plan | None = None,
    previews: bool = False,
) -> Check:
    """Judge one photo from each camera. The site may still lack its survey, its lenses or its region.

    Each of `cameras` must have a photo. `previews` says that the photos are reduced copies.
    """
    site, planned = site.at(epoch.time), forecast(plan) if plan else None
    with threadpool_limits(1, "blas"):
        taken = {photo.camera: photo for photo in sorted(epoch.photos, key=lambda photo: photo.camera)}
        opened = dict(zip(taken, in_threads(lambda photo: _open(site, photo), taken.values()), strict=True))
        photos = _with_targets(site, {name: one.view for name, one in opened.items() if one.view})
        light = exposures({name: photo.view for name, photo in photos.items()})
        dark = site.settings.engine.dark_brightness
        ill_lit = {name: found for name in light if (found := exposure_problem(name, light[name], dark))}
        focus = judge_focus({name: photo for name, photo in photos.items() if name not in ill_lit})
        unclear = {*ill_lit, *(name for name, one in focus.items() if one.is_soft)}
        placing, misplaced = _placed(site, photos, unclear, planned)
        sound = [
            name for name in photos if opened[name].is_calibrated and name not in {*unclear, *placing.adrift}
        ]
        fit = _fit(placing, [photos[name] for name in sound])
        _settle(placing, fit, sound, unclear)
        expected = (
            _expected(site, fit.orientation, placing.origin, plan, previews) if fit.orientation else None
        )
    problems = [
        *(_silent(name) for name in sorted(set(cameras) - set(taken))),
        *filter(None, (one.problem for one in opened.values())),
        *ill_lit.values(),
        *filter(None, (focus_problem(name, one, name not in placing.adrift) for name, one in focus.items())),
        *placing.problems(),
        *misplaced,
        *fit.problems,
    ]
    return Check(
        time=epoch.time,
        problems=tuple(problems or _too_little_overlap(placing)),
        notes=(
            *_unjudged(placing, opened, fit, previews),
            *_beside_plan(expected if not problems else None, planned),
        ),
        cameras=tuple(
            CameraCheck(
                camera=name,
                photo=taken[name].name if name in taken else None,
                exposure=light.get(name),
                focus=focus[name].focus if name in focus else None,
                turn=placing.adrift.get(name),
                **_seen(placing, name),
            )
            for name in sorted({*cameras, *taken})
        ),
        overlap=placing.overlap(),
        survey=fit.survey,
        expected=expected,
        planned=planned and Precision(**{name: getattr(planned, name) for name in Precision.__annotations__}),
    )


def _silent(camera: str) -> Problem:
    advice = f"{camera} took no photo with the others. Check its power, its release cable and its card."
    return Problem(camera=camera, kind="photo", advice=advice)


def _open(site: Site, photo: Photo) -> _Opened:
    """Without a lens that fits, the photo gets a pinhole with the focal length of its EXIF."""
    camera, lens = photo.camera, site.lenses.get(photo.camera)
    try:
        pixels = read_pixels(photo.path, frame=(lens.width, lens.height) if lens else None)
        if min(height := len(pixels), width := pixels.shape[1]) < SMALLEST_PX:
            raise InputError(photo.path, f"it is only {width} by {height} pixels")
    except InputError as error:
        advice = (
            f"The photo of {camera} cannot be used: {error.cause}. Check its card and its image settings."
        )
        return _Opened(None, problem=Problem(camera=camera, kind="photo", advice=advice))
    if lens and fits(lens, width, height):
        return _Opened(View.of(photo, lens.resized(width, height), pixels), True)
    focal = focal_px(read_exif(photo.path, maker_note=False), width, height) or USUAL_FOCAL * max(
        width, height
    )
    view = View.of(photo, Lens(width, height, focal, width / 2, height / 2), pixels)
    if lens is None:
        return _Opened(view)
    advice = (
        f"The photo of {camera} is {width} by {height} pixels, which is not the shape of its lens file's "
        f"{lens.width} by {lens.height}. Set its aspect ratio back, or calibrate it as it is."
    )
    return _Opened(view, problem=Problem(camera=camera, kind="lens", advice=advice))


def _with_targets(site: Site, views: Mapping[str, View]) -> dict[str, Detections]:
    if site.targets:
        return dict(zip(views, find_targets(site, list(views.values())), strict=True))
    found = in_threads(lambda view: Detections(view, find_discs(view, _USUAL_TARGETS), {}), views.values())
    return dict(zip(views, found, strict=True))


def _placed(
    site: Site, photos: Mapping[str, Detections], unclear: Collection[str], planned: Forecast | None
) -> tuple[Placing, list[Problem]]:
    placing = Placing(site, photos, History().origin(site))
    if site.targets:
        placing.by_targets()
    placing.judge(unclear, {camera.name: camera.share for camera in planned.cameras} if planned else {})
    if not placing.misses_only_the_region:
        return placing, []
    placing.adrift = {name: turn for name, turn in placing.adrift.items() if name not in placing.poses}
    advice = (
        "The cameras frame the targets, but much of the region lies out of their sight. The survey and the "
        "region must be in one frame: draw the region again, or correct the survey."
    )
    return placing, [Problem(camera=None, kind="control", advice=advice)]


def _fit(placing: Placing, photos: Sequence[Detections]) -> _Fit:
    site, origin = placing.site, placing.origin
    if not site.targets:
        return _Fit(note="There is no survey yet, so its fit, the region and the precision are not judged.")
    if len(photos) < LEAST_RIG_PHOTOS:
        return _Fit(note="The survey's fit and the precision need two good photos with lens files.")
    try:
        orientation = orient_detected(site, photos, set(), History())
    except UnmeasurableError as refusal:
        if refusal.status == "snow":
            return _Fit(note=f"{refusal.reason} The survey's fit and the precision are not judged.")
        # Photos that match each other fail to be tied only if the survey has misplaced their cameras.
        advice = NO_MATCH if refusal.status == "failed" and placing.links else refusal.reason
        return _Fit(problems=[Problem(camera=None, kind="control", advice=advice)])
    return _Fit(orientation, *judge_survey(site, orientation, origin))


def _settle(placing: Placing, fit: _Fit, sound: Collection[str], unclear: Collection[str]) -> None:
    """Take the adjusted poses. A survey that does not fit cannot say where a camera looks."""
    if fit.orientation:
        used = [photo.view.photo.camera for photo in fit.orientation.photos]
        for name in set(sound) - set(used):
            placing.adrift[name] = None
            placing.poses.pop(name, None)
        placing.poses |= zip(used, fit.orientation.cameras, strict=True)
    elif fit.problems and placing.poses:
        placing.poses.clear()
        placing.judge(unclear, {})


def _expected(
    site: Site, orientation: Orientation, origin: Floats, plan: Plan | None, previews: bool
) -> Precision | None:
    cameras = {}
    for photo, camera in zip(orientation.photos, orientation.cameras, strict=True):
        lens = site.lenses[name := photo.view.photo.camera]
        cameras[name] = (
            replace(camera, lens=camera.lens.resized(lens.width, lens.height)) if previews else camera
        )
    sees = np.zeros((len(cameras), len(site.targets)), bool)
    for mark in orientation.marks:
        sees[mark.photo, mark.target] = mark.target not in orientation.rejected
    settings = replace(
        site.settings, region=region_of(site), cell=site.settings.cell or usual_cell(region_of(site))
    )
    plane, soil = Plane.through(orientation.tie_points), plan.soil if plan else "tilled"
    with suppress(UnmeasurableError):
        return predict(Layout(settings, soil, origin, plane, cameras, site.targets, sees))[0]
    return None


def _seen(placing: Placing, name: str) -> dict[str, Any]:
    if name not in placing.photos:
        return {}
    discs = {"discs": placing.in_frame(name, placing.photos[name].centres)}
    if name not in placing.poses:
        return discs
    targets, region = placing.marks(name, placing.poses[name]), tuple(placing.outline(name))
    return {**discs, "targets": targets, "region": region, "region_share": placing.share(name)}


def _too_little_overlap(placing: Placing) -> Iterator[Problem]:
    overlap = placing.overlap()
    if len(placing.photos) < LEAST_RIG_PHOTOS:
        yield Problem(camera=None, kind="overlap", advice="Depth needs photos from two cameras or more.")
    elif overlap is not None and overlap < _LEAST_OVERLAP and len(placing.poses) == len(placing.photos):
        advice = (
            f"Only {overlap:.0%} of the region is seen by two cameras. Raise them, set them further back, or "
            "draw a smaller region."
        )
        yield Problem(camera=None, kind="overlap", advice=advice)
    elif not placing.poses and not placing.links:
        advice = "No two photos show the same ground. Aim all cameras at the middle of the plot."
        yield Problem(camera=None, kind="overlap", advice=advice)


def _unjudged(placing: Placing, opened: Mapping[str, _Opened], fit: _Fit, previews: bool) -> Iterator[str]:
    if previews:
        yield "These are small previews, which show only a strong blur. The whole photos will tell the rest."
    if bare := [name for name, one in opened.items() if one.view and name not in placing.site.lenses]:
        yield f"There is no lens file for {', '.join(bare)} yet, so what is drawn there is rough."
    if fit.note:
        yield fit.note
    if unplaced := [name for name in placing.photos if name not in {*placing.poses, *placing.adrift}]:
        yield f"The aim of {', '.join(unplaced)} could only be compared with the other cameras'."
    shown = {name: len(photo.discs) + len(photo.given) for name, photo in placing.photos.items()}
    if few := [name for name, count in shown.items() if count < LEAST_TARGETS]:
        yield f"Fewer than {LEAST_TARGETS} targets were found in the photo of {', '.join(few)}."
    if fit.survey and fit.survey.unseen:
        yield f"No camera found target {', '.join(fit.survey.unseen)}. Is it dirty, or out of sight?"


def _beside_plan(expected: Precision | None, planned: Precision | None) -> Iterator[str]:
    if expected and planned and expected.median_lod > _FAR_FROM_PLAN * planned.median_lod:
        yield "The level of detection will be much coarser than planned. Compare the rig with its sheet."
