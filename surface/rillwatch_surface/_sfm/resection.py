"""Placing the photos that show too few targets, from the points they share with placed ones."""

from collections.abc import Sequence

import numpy as np

from rillwatch_surface._sfm.features import Features, match, track
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._camera import Camera, intersect
from rillwatch_surface.geometry._poses import resect_robustly

_LEAST_POINTS = 15  # fewer can agree by chance


def place_rest(
    cameras: Sequence[Camera | None], lenses: Sequence[Lens], features: Sequence[Features], gate_rad: float
) -> list[Camera | None]:
    cameras = list(cameras)
    while None in cameras:
        placed = {index: camera for index, camera in enumerate(cameras) if camera}
        if len(placed) < 2:
            break
        known = [features[index] for index in placed]
        ties, feature = track(known, list(placed.values()), gate_rad)
        if not len(ties):
            break
        points = intersect(list(placed.values()), ties.photo, ties.point, ties.pixels, ties.point.max() + 1)
        for index in set(range(len(cameras))) - set(placed):
            pairs = []
            for photo, found in enumerate(known):
                point_of = np.full(len(found.pixels), -1)
                point_of[feature[ties.photo == photo]] = ties.point[ties.photo == photo]
                theirs, mine = match(found, features[index]).T
                pairs.append(np.column_stack([point_of[theirs], mine])[point_of[theirs] >= 0])
            point, mine = np.unique(np.concatenate(pairs), axis=0).T
            cameras[index] = resect_robustly(
                lenses[index], points[point], features[index].pixels[mine], _LEAST_POINTS
            )
        if cameras.count(None) == len(cameras) - len(placed):
            break
    return cameras
