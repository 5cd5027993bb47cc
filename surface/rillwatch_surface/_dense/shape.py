"""A reference epoch's fine shape, kept along the rays on which it was measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from rillwatch_surface._dense.refine import DepthMap, sharpened
from rillwatch_surface._dense.window import Source, Window
from rillwatch_surface._errors import InputError
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera

_FILE = "_shapes.npz"
_FORMAT = 1
_MOST_PIXELS = 6e6  # more add time, and nothing to a mean
_STEPS_PER_PX = 128  # as stored


@dataclass(frozen=True)
class Shape:
    """`parallax` is finite everywhere, and means something only where it is `matched`."""

    window: Window
    parallax: Floats
    matched: Bools

    @classmethod
    def of(cls, depth: DepthMap, sources: Sequence[Source], least_ncc: float) -> "Shape":
        window, parallax, ncc = depth.window, depth.parallax, depth.ncc
        while window.width * window.height > _MOST_PIXELS:
            window = window.at_level(window.level + 1)
            parallax, ncc = cv2.pyrDown(parallax) / 2, cv2.pyrDown(ncc)
        return cls(window, sharpened(window, sources, parallax, ncc > 0), ncc > least_ncc)

    def points(self, rows: slice, columns: slice) -> tuple[Floats, Floats]:
        """The pixels' places in the local frame, and the height that a pixel more of parallax adds."""
        part = self.window.part(rows, columns)
        left, top, step, plane_x, plane_y, plane_z, unit = part.terms
        x = left + step * np.arange(part.width, dtype=np.float32)
        y = top + step * np.arange(part.height, dtype=np.float32)[:, None]
        depth = 1 / np.maximum(
            plane_x * x + plane_y * y + plane_z + unit * self.parallax[rows, columns], 1e-9
        )
        turn, centre = part.camera.camera_from_world.astype(np.float32), part.camera.centre.astype(np.float32)
        points = np.stack(
            [(a * x + b * y + c) * depth + at for (a, b, c), at in zip(turn.T, centre, strict=True)]
        )
        upright = abs(part.plane @ turn[:, 2])  # inverse depth on the plane is height above it, scaled
        return points, (plane_x * x + plane_y * y + plane_z) * depth**2 * unit / np.float32(upright)


@dataclass(frozen=True)
class Anchorage:
    """What later epochs are anchored to. `disagreement` is that of the reference's own photos."""

    shapes: Sequence[Shape]
    disagreement: Floats


def save_anchorage(folder: Path, anchorage: Anchorage) -> None:
    shapes = anchorage.shapes
    arrays = {"format": np.array(_FORMAT), "count": np.array(len(shapes))}
    arrays["disagreement"] = anchorage.disagreement
    for n, shape in enumerate(shapes):
        window, camera = shape.window, shape.window.camera
        steps = np.rint(shape.parallax * _STEPS_PER_PX).astype(np.int32)
        arrays |= {
            f"steps{n}": np.diff(steps, prepend=np.int32(0))
            .view(np.uint8)
            .reshape(*steps.shape, 4)
            .transpose(2, 0, 1),
            f"matched{n}": np.packbits(shape.matched, axis=1),
            f"pose{n}": np.vstack([camera.camera_from_world, camera.centre, window.plane]),
            f"window{n}": np.array([camera.lens.f, window.baseline, window.left, window.top, window.level]),
        }
    np.savez_compressed(folder / _FILE, **arrays)  # type: ignore[arg-type]


def load_anchorage(folder: Path) -> Anchorage | None:
    """None for a reference that a release before this file measured."""
    if not (folder / _FILE).exists():
        return None
    try:
        with np.load(folder / _FILE) as stored:
            if stored["format"] > _FORMAT:
                raise ValueError("a newer Rillwatch wrote it")
            parts = ("steps", "matched", "pose", "window")
            shapes = [_shape(*(stored[f"{part}{n}"] for part in parts)) for n in range(stored["count"])]
            return Anchorage(shapes, stored["disagreement"])
    except MemoryError:
        raise
    except Exception as error:  # NumPy and zipfile each have their own for a damaged file
        raise InputError(folder / _FILE, f"is damaged ({error})") from None


def _shape(steps: np.ndarray, matched: np.ndarray, pose: Floats, terms: Floats) -> Shape:
    steps = np.ascontiguousarray(steps.transpose(1, 2, 0)).view(np.int32)[..., 0].cumsum(1)
    (height, width), (focal, baseline, left, top, level) = steps.shape, terms.tolist()
    camera = Camera(Lens(width, height, focal, 0, 0), pose[:3], pose[3])  # a window is a pinhole
    window = Window(camera, pose[4], baseline, left, top, width, height, int(level))
    parallax = steps.astype(np.float32) / _STEPS_PER_PX
    return Shape(window, parallax, np.unpackbits(matched, axis=1, count=width).view(bool))
