"""Noticing that a rig is no longer the one that the site describes."""

from collections.abc import Iterator

from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface.model import EngineOptions, Unannounced
from rillwatch_surface.pipeline._handover import Identity
from rillwatch_surface.pipeline._history import History

_ZOOMED = 0.02  # EXIF rounds a zoom's focal length to whole millimetres
_SURE_SIGMAS = 4.0
_NEW_LENS = "Record the change with its date and a new lens file."
_NEW_SURVEY = "Survey them again, and record that survey with its date."


def targets_moved(how: str) -> Unannounced:
    return Unannounced(kind="targets", text=f"Most targets have moved: {how}. {_NEW_SURVEY}")


TARGETS_ELSEWHERE = targets_moved("they are in the photos, but no longer stand as they did")


class TargetsMovedError(UnmeasurableError):
    """The photos show the targets, and no pose fits them."""


def by_exif(camera: str, now: Identity, history: History) -> Unannounced | None:
    setup = history.setup or history.latest
    if not (setup and (then := setup.identities.get(camera))) or camera in history.repair.cameras:
        return None
    if then.serial and now.serial and then.serial != now.serial:
        text = f"{camera} is another camera: its serial was {then.serial}, and is {now.serial}."
        return Unannounced(kind="serial", camera=camera, text=f"{text} {_NEW_LENS}")
    if then.focal_mm and now.focal_mm and abs(now.focal_mm / then.focal_mm - 1) > _ZOOMED:
        return _jumped(camera, f"{then.focal_mm:g} mm to {now.focal_mm:g} mm")
    return None


def by_adjustment(
    orientation: Orientation, history: History, options: EngineOptions
) -> Iterator[Unannounced]:
    """A camera starts from the setup's lens, so a focal length that the adjustment moves far has jumped."""
    known = history.setup.systematic.keys() - history.repair.cameras if history.setup else set()
    for photo, camera, sigma in zip(
        orientation.photos, orientation.cameras, orientation.focal_sigmas_px, strict=True
    ):
        name, then, now = photo.view.photo.camera, photo.view.lens.f, camera.lens.f
        if name in known and abs(now - then) > max(options.focal_jump_share * then, _SURE_SIGMAS * sigma):
            yield _jumped(name, f"{then:.0f} px to {now:.0f} px")


def _jumped(camera: str, how: str) -> Unannounced:
    text = f"The focal length of {camera} has jumped from {how}. {_NEW_LENS}"
    return Unannounced(kind="focal length", camera=camera, text=text)
