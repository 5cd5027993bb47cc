"""Opening an epoch's photos, and setting aside those that cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from rillwatch_surface._cover.quality import Quality, quality_of
from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._sfm.blur import blurred
from rillwatch_surface._sfm.orientation import LEAST_RIG_PHOTOS, LEAST_SURVEY_PHOTOS
from rillwatch_surface.formats import is_video, read_pixels
from rillwatch_surface.formats._photos.exif import Exif, focal_px, read_exif
from rillwatch_surface.formats._photos.video import pick_frames
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Bytes
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model import Epoch, Photo, Site, Unannounced
from rillwatch_surface.model._result import PhotoResult
from rillwatch_surface.model._view import View
from rillwatch_surface.pipeline._handover import Identity
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._unannounced import by_exif

_SAME_SHAPE = 0.005  # rounding a resized frame to whole pixels changes its aspect by less
SMALLEST_PX = 200
USUAL_FOCAL = 0.85  # in frame lengths: a phone's main camera, or a kit lens at its widest


@dataclass(frozen=True)
class Opened:
    """`view` and `quality` are None for a photo with a problem."""

    photo: Photo
    result: PhotoResult
    view: View | None = None
    quality: Quality | None = None
    focal_guessed: bool = False
    identity: Identity | None = None  # of a rig's camera
    unannounced: Unannounced | None = None


def fits(lens: Lens, width: int, height: int) -> bool:
    """Whether a photo is the lens's frame, perhaps at another resolution."""
    return abs(width * lens.height / (height * lens.width) - 1) < _SAME_SHAPE


def open_photos(site: Site, epoch: Epoch, history: History) -> list[Opened]:
    dark = site.settings.engine.dark_brightness
    if not epoch.hand_held:
        return in_threads(lambda photo: _of_rig(photo, site, history), epoch.photos)

    def open_file(photo: Photo) -> list[Opened]:
        lens = site.lenses.get(photo.camera)
        try:
            if is_video(photo.path):
                frames = [
                    (replace(photo, name=f"{photo.name}#{n}"), rgb) for n, rgb in pick_frames(photo.path)
                ]
                return [_opened(*frames.pop(0), lens, Exif(), dark) for _ in range(len(frames))]
            pixels = read_pixels(photo.path, frame=(lens.width, lens.height) if lens else None)
        except InputError as error:
            return [_refused(photo, error.cause)]
        return [_opened(photo, pixels, lens, read_exif(photo.path, maker_note=False), dark)]

    return _sifted([one for part in in_threads(open_file, epoch.photos) for one in part])


def _of_rig(photo: Photo, site: Site, history: History) -> Opened:
    """The same camera's lens is taken as the setup adjusted it, so that what is left of its error cancels."""
    if (lens := site.lenses.get(photo.camera)) is None:
        return _refused(photo, f"there is no lens file calibration/{photo.camera}.xml")
    identity, setup = Identity.of(photo), history.setup
    unannounced = by_exif(photo.camera, identity, history)
    if setup and photo.camera in setup.cameras.keys() - history.repair.cameras:
        lens = setup.cameras[photo.camera].lens
        if unannounced and identity.focal_mm and (then_mm := setup.identities[photo.camera].focal_mm):
            lens = replace(lens, f=lens.f * identity.focal_mm / then_mm)
    try:
        pixels = read_pixels(photo.path, frame=(lens.width, lens.height))
        opened = _opened(photo, pixels, lens, Exif(), site.settings.engine.dark_brightness)
    except InputError as error:
        opened = _refused(photo, error.cause)
    return replace(opened, identity=identity, unannounced=unannounced)


def _refused(photo: Photo, cause: str) -> Opened:
    return Opened(photo, PhotoResult(camera=photo.camera, problem=f"{photo.name}: {cause}."))


def _opened(photo: Photo, pixels: Bytes, lens: Lens | None, exif: Exif, dark: float) -> Opened:
    """Without a lens, it starts from a pinhole with the focal length that `exif` gives."""
    height, width = pixels.shape[:2]
    focal = lens.f if lens else focal_px(exif, width, height)
    lens = lens or Lens(width, height, focal or USUAL_FOCAL * max(width, height), width / 2, height / 2)
    if min(width, height) < SMALLEST_PX:
        return _refused(photo, f"it is only {width} by {height} pixels")
    if not fits(lens, width, height):
        return _refused(
            photo,
            f"it is {width} by {height} pixels, which does not fit the {lens.width} by {lens.height} of "
            f"calibration/{photo.camera}.xml",
        )
    view = View.of(photo, lens.resized(width, height), pixels)
    quality = quality_of(view)
    result = PhotoResult(camera=photo.camera, brightness=quality.brightness, sharpness=quality.sharpness)
    if quality.brightness < dark:
        problem = f"{photo.name}: it is too dark."
        return Opened(photo, result.model_copy(update={"dark": True, "problem": problem}))
    return Opened(photo, result, view, quality, focal is None)


def _sifted(opened: Sequence[Opened]) -> list[Opened]:
    """A survey's photos, with copies and blurred ones set aside."""
    views, causes = [one.view for one in opened if one.view], {}
    originals: dict[bytes, Photo] = {}
    for view in sorted(views, key=lambda view: len(view.photo.name)):
        if (original := originals.setdefault(view.levels[-1].tobytes(), view.photo)) != view.photo:
            causes[view.photo] = f"it is a copy of {original.name}"
    causes |= {views[index].photo: "it is blurred" for index in blurred(views)}
    return [
        Opened(one.photo, one.result.model_copy(update={"problem": f"{one.photo.name}: {cause}."}))
        if (cause := causes.get(one.photo))
        else one
        for one in opened
    ]


def require_enough(opened: Sequence[Opened], hand_held: bool) -> None:
    least = LEAST_SURVEY_PHOTOS if hand_held else LEAST_RIG_PHOTOS
    usable, dark = sum(o.view is not None for o in opened), sum(o.result.dark for o in opened)
    if usable >= least:
        return
    if dark > usable:
        raise UnmeasurableError("dark", f"{dark} of the {len(opened)} photos are too dark to measure.")
    problems = "".join(f" {o.result.problem}" for o in opened if o.result.problem)
    count = "1 usable photo" if usable == 1 else f"{usable} usable photos"
    raise UnmeasurableError("too few images", f"It has {count}, and {least} are needed.{problems}")
