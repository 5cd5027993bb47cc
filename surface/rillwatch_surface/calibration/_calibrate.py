"""From a folder of photos to a lens."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface._targets.rings import CODES
from rillwatch_surface.calibration._chessboard import find_corners
from rillwatch_surface.calibration._dots import find_dots
from rillwatch_surface.calibration._field import FEWEST_POINTS, Field, board_field, dot_field, has_codes
from rillwatch_surface.calibration._fitting import FEWEST_PHOTOS, fit_lens
from rillwatch_surface.calibration._result import Calibration, describe
from rillwatch_surface.calibration._start import first_model
from rillwatch_surface.formats import is_video, read_pixels
from rillwatch_surface.formats._control.survey import read_targets
from rillwatch_surface.formats._files.folder import photo_files
from rillwatch_surface.formats._photos.video import pick_frames
from rillwatch_surface.geometry._arrays import Bytes
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.geometry._lens import LENS_TERMS
from rillwatch_surface.grouping import camera_name

_log = logging.getLogger(__name__)
_Found = TypeVar("_Found")

USUAL_TERMS = ("f", "cx", "cy", "b1", "k1", "k2", "k3", "p1", "p2")  # those that both file forms hold
_SAMPLED = 5  # photos that are searched for every kind of field
_WORST_FOCAL_SHARE = 0.02  # EXIF is as good as this
_WORST_RESIDUAL = 1.5e-3  # of the frame's length: the points were wrongly named
_ADVICE = "Take 12 to 20 sharp photos that the field fills, at about 45° from all sides and from above"


@dataclass(frozen=True)
class _Shots:
    """Photos by name, or a video's grey frames. Those that cannot be used are noted in `left_out`."""

    sources: dict[str, Path | Bytes]
    left_out: dict[str, str]
    sizes: list[tuple[int, int]]

    def search(self, find: Callable[[Bytes], _Found], names: Sequence[str]) -> list[_Found | None]:
        def one(name: str) -> _Found | None:
            source = self.sources[name]
            try:
                grey = (
                    cv2.cvtColor(read_pixels(source), cv2.COLOR_RGB2GRAY)
                    if isinstance(source, Path)
                    else source
                )
            except InputError as error:
                self.left_out[name] = error.cause
                return None
            self.sizes.append((grey.shape[1], grey.shape[0]))
            return find(grey)

        return in_threads(one, names)


def _gather(photos: Path) -> _Shots:
    """The photos of the camera that took most of them."""
    if not photos.exists():
        raise InputError(photos, "the folder is missing")
    paths = list(photo_files(photos, videos=True)) if photos.is_dir() else [photos]
    if not paths:
        raise InputError(photos, "holds no photos")
    shots, cameras = _Shots({}, {}, []), [camera_name(path) for path in paths]
    usual = Counter(cameras).most_common(1)[0][0]
    for path, camera in zip(paths, cameras, strict=True):
        name = path.relative_to(photos).as_posix() if photos.is_dir() else path.name
        try:
            if camera == usual and is_video(path):
                shots.sources.update(
                    (f"{name}#{n}", cv2.cvtColor(f, cv2.COLOR_RGB2GRAY)) for n, f in pick_frames(path)
                )
            elif camera == usual:
                shots.sources[name] = path
            else:
                _ = is_video(path) or read_pixels(path)  # damage is the better cause
                shots.left_out[name] = f"is from {camera}, and the others from {usual}"
        except InputError as error:
            shots.left_out[name] = error.cause
    return shots


def _find_field(shots: _Shots) -> Field | None:
    names = list(shots.sources)
    sample = names[:: max(1, len(names) // _SAMPLED)][:_SAMPLED]
    dots = dict(zip(sample, shots.search(find_dots, sample), strict=True))
    if not has_codes([own or [] for own in dots.values()] or [[]]):
        boards = dict(zip(sample, shots.search(find_corners, sample), strict=True))
        if sum(board is not None for board in boards.values()) >= 2:
            rest = [name for name in names if name not in boards]
            boards.update(zip(rest, shots.search(find_corners, rest), strict=True))
            return board_field([boards[name] for name in names])
    rest = [name for name in names if name not in dots]
    dots.update(zip(rest, shots.search(find_dots, rest), strict=True))
    return dot_field([dots[name] or [] for name in names], shots.sizes[0]) if shots.sizes else None


def _rough_points(path: Path) -> np.ndarray:
    """By target number, about their middle."""
    points = np.full((len(CODES) + 1, 3), np.nan)
    for target in read_targets(path):
        if target.label.isdecimal() and 0 < int(target.label) <= len(CODES):
            points[int(target.label)] = target.position
    if np.isfinite(points[:, 0]).sum() < FEWEST_POINTS or not np.nanstd(points, 0).any():
        _log.warning("%s: too few labels are coded targets' numbers, so it is not used", path)
        return np.full_like(points, np.nan)
    return (points - np.nanmean(points, 0)) / np.nanstd(points, 0).max()


def calibrate_lens(
    photos: Path,
    *,
    targets: Path | None = None,
    terms: Collection[str] = USUAL_TERMS,
    progress: Callable[[str, float], None] | None = None,
) -> Calibration:
    """A lens from a folder of photos, or a video, of coded targets, plain dots or a chessboard.

    `targets` may give coded targets' rough coordinates, as starting values. Raises `InputError` if the photos
    do not determine a lens, and `ValueError` for `terms` that `Lens` lacks.
    """
    if "f" not in terms or not set(terms) <= set(LENS_TERMS):
        raise ValueError(f"the terms must include f, and be among {', '.join(LENS_TERMS)}")
    photos, progress = Path(photos), progress or (lambda step, done: None)
    rough = _rough_points(Path(targets)) if targets else None
    progress("finding the field", 0.0)
    shots = _gather(photos)
    field, names = _find_field(shots), list(shots.sources)
    for name, cause in sorted(shots.left_out.items()):
        _log.warning("%s: %s", name, cause)
    showing = sum(np.count_nonzero(own >= 0) >= FEWEST_POINTS for own in field.names) if field else 0
    if field is None or showing < FEWEST_PHOTOS:
        raise InputError(
            photos,
            f"coded targets, dots or a chessboard were recognised in {showing} of "
            f"{len({*names, *shots.left_out})} photos, and {FEWEST_PHOTOS} are needed. {_ADVICE}",
        )
    if field.kind == "coded targets":
        field = replace(field, known=rough)
    progress("adjusting", 0.6)
    undetermined = InputError(photos, f"the photos do not determine a lens. {_ADVICE}")
    try:
        with np.errstate(all="ignore"):  # wild starting values are tried, and lose
            if (model := first_model(field, shots.sizes[0])) is None:
                raise undetermined
            solution, used = fit_lens(field, model, terms)
            unused = {
                name: "does not fit the others"
                if (field.names[n] >= 0).any()
                else "shows too little of the field"
                for n, name in enumerate(names)
                if n not in used and name not in shots.left_out
            }
            result = describe(solution, field.kind, [names[n] for n in used], unused | shots.left_out)
    except np.linalg.LinAlgError:
        raise undetermined from None
    lens = result.lens
    if not (
        len(used) >= FEWEST_PHOTOS
        and np.isfinite(list(result.sigmas.values())).all()
        and result.sigmas["f"] < _WORST_FOCAL_SHARE * lens.f
        and result.residual_px < _WORST_RESIDUAL * max(lens.width, lens.height)
        and 0 < lens.cx < lens.width - 1
        and 0 < lens.cy < lens.height - 1
    ):
        raise undetermined
    for name, cause in unused.items():
        _log.warning("%s: %s", name, cause)
    return result
