"""Whether a survey's geometry invites doming: a bend of the whole surface that a wrong distortion hides."""

from collections.abc import Sequence

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera

_PARALLEL_DEG = 8.0  # James and Robson (2014) needed photos tilted by 20° to undo a dome
_WARP_SIGMAS = 2.0  # of the cells' own σ
_ADVICE = (
    "Add four or more photos tilted 20° to 30° towards the middle, one from each side of the plot, "
    "and put targets in its middle and corners."
)


def warp_sigma(modes: Floats, measured: Bools) -> float:
    """The part of the cameras' error in height that no shift or tilt explains, as a root mean square."""
    if not measured.any():
        return 0.0
    plane, heights = np.column_stack([*np.nonzero(measured), np.ones(measured.sum())]), modes[measured][:, 2]
    bends = heights - plane @ np.linalg.lstsq(plane, heights, rcond=None)[0]
    return float(np.sqrt((bends**2).sum(1).mean()))


def doming_warning(cameras: Sequence[Camera], warp: float, cell_sigma: float) -> str | None:
    axes = np.array([camera.camera_from_world[2] for camera in cameras])
    usual = np.median(axes, axis=0)
    tilts = np.degrees(np.arctan2(np.linalg.norm(np.cross(axes, usual), axis=1), axes @ usual))
    if np.sort(tilts)[-2] < _PARALLEL_DEG:
        return f"The photos all look the same way, which invites doming. {_ADVICE}"
    if warp > _WARP_SIGMAS * cell_sigma:
        return f"The photos leave the surface free to bend by about {1000 * warp:.2g} mm (doming). {_ADVICE}"
    return None
