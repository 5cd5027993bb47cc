"""Opening an epoch's photos, and setting aside those that cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass

from rillwatch_surface._compiled import in_threads
from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._formats.photo import read_pixels
from rillwatch_surface._lens import Lens
from rillwatch_surface._masks.quality import DARK, Quality, quality_of
from rillwatch_surface._orientation.orient import LEAST_PHOTOS
from rillwatch_surface._pipeline.legacy import History
from rillwatch_surface._pipeline.result import PhotoResult
from rillwatch_surface._site import Epoch, Photo, Site
from rillwatch_surface._view import View

_SAME_SHAPE = 0.005  # rounding a resized frame to whole pixels changes its aspect by less
_SMALLEST_PX = 200


@dataclass(frozen=True)
class Opened:
    """`view` and `quality` are None for a photo with a problem."""

    photo: Photo
    result: PhotoResult
    view: View | None = None
    quality: Quality | None = None


def fits(lens: Lens, width: int, height: int) -> bool:
    """Whether a photo is the lens's frame, perhaps at another resolution."""
    return abs(width * lens.height / (height * lens.width) - 1) < _SAME_SHAPE


def open_photos(site: Site, epoch: Epoch, history: History) -> list[Opened]:
    """A lens is taken as the reference epoch adjusted it, so that what is left of its error cancels."""
    refined = history.reference.legacy.cameras if history.reference else {}

    def open_photo(photo: Photo) -> Opened:
        def refused(problem: str) -> Opened:
            return Opened(photo, PhotoResult(camera=photo.camera, problem=problem))

        try:
            pixels = read_pixels(photo.path)
        except InputError as error:
            return refused(f"{photo.name}: {error.cause}.")
        height, width = pixels.shape[:2]
        if (
            lens := refined[photo.camera].lens if photo.camera in refined else site.lenses.get(photo.camera)
        ) is None:
            return refused(f"{photo.name}: there is no lens file calibration/{photo.camera}.xml.")
        if not fits(lens, width, height) or min(width, height) < _SMALLEST_PX:
            return refused(
                f"{photo.name}: it is {width} by {height} pixels, which does not fit the {lens.width} by "
                f"{lens.height} of calibration/{photo.camera}.xml."
            )
        view = View.of(photo, lens.resized(width, height), pixels)
        quality = quality_of(view)
        result = PhotoResult(camera=photo.camera, brightness=quality.brightness, sharpness=quality.sharpness)
        if quality.brightness < DARK:
            return Opened(
                photo, result.model_copy(update={"dark": True, "problem": f"{photo.name}: it is too dark."})
            )
        return Opened(photo, result, view, quality)

    return in_threads(open_photo, epoch.photos)


def require_enough(opened: Sequence[Opened]) -> None:
    usable, dark = sum(o.view is not None for o in opened), sum(o.result.dark for o in opened)
    if usable >= LEAST_PHOTOS:
        return
    if dark > usable:
        raise UnmeasurableError("dark", f"{dark} of the {len(opened)} photos are too dark to measure.")
    problems = "".join(f" {o.result.problem}" for o in opened if o.result.problem)
    count = "1 usable photo" if usable == 1 else f"{usable} usable photos"
    raise UnmeasurableError("too few images", f"It has {count}, and {LEAST_PHOTOS} are needed.{problems}")
