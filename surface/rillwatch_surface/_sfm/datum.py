"""The frame that a site's datum and tape measurements give a model that has no coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from rillwatch_surface._adjustment.block import Relation
from rillwatch_surface._sfm.similarity import Similarity
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model import Constraint, Datum

_EXACT = 1e-6  # σ in metres of what the datum defines
_WEAKEST = 0.01  # a frame is not fixed if a motion changes the measurements by less than this share of itself
_BETTER = 10.0  # in χ²: a later guess of the vertical must fit this much better


def datum_relations(
    datum: Datum, constraints: Sequence[Constraint], index: Mapping[str, int]
) -> tuple[tuple[Relation, ...], tuple[Relation, ...]]:
    """What the datum defines, and what it claims: that its level targets lie in one plane.

    Where nothing else gives the vertical, the plane through them is level by definition, and adds no error.
    """
    assert datum.origin
    assert datum.x_axis
    origin, level = index[datum.origin], [index[label] for label in datum.level if label in index]
    others = tuple(point for point in level if point != origin)
    defined = [
        Relation((origin,), lambda points: points[0], _EXACT),
        Relation((index[datum.x_axis],), lambda points: points[0, 1:2], _EXACT),
    ]
    levelled = any(c.role == "control" and c.kind in ("height", "level", "plumb") for c in constraints)
    if others and not levelled:
        defined.append(Relation(others, _tilt, _EXACT))
    claimed = (Relation((point,), lambda points: points[0, 2:], Constraint.sigma) for point in others)
    return tuple(defined), tuple(claimed)


def _tilt(points: Floats) -> Floats:
    return points[:, 2] @ points[:, :2] / np.linalg.norm(points[:, :2])


def fit_datum(
    places: Floats,
    axis: tuple[int, int],
    scale: float,
    relations: Sequence[Relation],
    ground: Floats,
    cameras: Sequence[Camera],
) -> Similarity | None:
    """Into the frame in which `places` best meet the relations, or None if they leave it free to move.

    `axis` gives the targets at the origin and on +x, and `scale` is a first guess.
    """
    arms = scale * (places - places[axis[0]])
    normal = np.linalg.svd(ground - ground.mean(0), full_matrices=False)[2][2]
    normal *= np.sign(normal @ (np.mean([camera.centre for camera in cameras], axis=0) - ground.mean(0)))
    photos_up = -np.mean([camera.camera_from_world[1] for camera in cameras], axis=0)  # for a wall

    def misfits(terms: Floats) -> Floats:
        points = np.exp(terms[3]) * Rotation.from_rotvec(terms[:3]).apply(arms)
        return np.concatenate([one.misfit(points[list(one.points)]) for one in relations])

    best = None
    for up in (normal + 0.4 * photos_up, photos_up + 0.3 * normal):
        turn = Rotation.align_vectors([[0, 0, 1], [1, 0, 0]], [up, arms[axis[1]]], [np.inf, 1])[0]
        fit = least_squares(misfits, [*turn.as_rotvec(), 0], loss="soft_l1", f_scale=Constraint.sigma)
        if best is None or 2 * (best.cost - fit.cost) > _BETTER * Constraint.sigma**2:
            best = fit
    assert best is not None
    slopes = [(misfits(best.x + 1e-6 * step) - misfits(best.x)) / 1e-6 for step in np.eye(4)]
    firmness = np.linalg.svd(slopes, compute_uv=False)
    if len(firmness) < 4 or firmness[-1] < _WEAKEST * firmness[0]:
        return None
    rotation, scale = Rotation.from_rotvec(best.x[:3]).as_matrix(), scale * float(np.exp(best.x[3]))
    if (rotation @ arms[axis[1]])[0] < 0:
        rotation = np.diag([-1, -1, 1]) @ rotation
    return Similarity(scale, rotation, -scale * rotation @ places[axis[0]])
