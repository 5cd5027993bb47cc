"""Areas on the map."""

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Floats

Polygon = tuple[tuple[float, float], ...]


def hull_of(xy: Floats) -> Polygon:
    hull = cv2.convexHull((xy - xy[0]).astype(np.float32), returnPoints=False).ravel()
    return tuple((x, y) for x, y in xy[hull].tolist())
