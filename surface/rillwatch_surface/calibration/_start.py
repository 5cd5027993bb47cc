"""Starting values for a field of unknown shape, seen through an unknown lens.

A solid field starts from two photos, as a survey does. Two photos of a flat one do not fix the focal length,
so it starts from the homographies of all.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from rillwatch_surface._sfm.model import triangulated
from rillwatch_surface.calibration._field import FEWEST_POINTS, Field
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._poses import relative_poses, resect

_FOCALS = np.geomspace(0.35, 4.0, 15)  # in frame lengths
_TILTS = np.linspace(-1.4, 1.4, 29)  # the field's slope in the first photo, up to 55°
_ROUGH = 0.015  # of the frame's length: what distortion adds before it is known
_ANY_MISFIT_RAD = 1.0  # the lens is a guess
_LEAST_SPREAD = 0.002  # the variance of a point's ray directions; two rays 5° apart have this


@dataclass(frozen=True)
class Model:
    """Cameras by photo, and points by name, NaN where they are not placed."""

    cameras: Mapping[int, Camera]
    points: Floats

    @property
    def lens(self) -> Lens:
        return next(iter(self.cameras.values())).lens


def place(lens: Lens, points: Floats, pixels: Floats) -> tuple[Camera, float] | None:
    """A photo's pose from those of its points that are placed, and their median residual in pixels."""
    placed = np.isfinite(points[:, 0])
    points, pixels = points[placed], pixels[placed]
    if len(points) < FEWEST_POINTS or (camera := resect(lens, points, pixels)) is None:
        return None
    misfit = np.linalg.norm(camera.project(points) - pixels, axis=1)
    sound = misfit < 3 * np.median(misfit)
    if FEWEST_POINTS <= sound.sum() < len(sound):
        camera = resect(lens, points[sound], pixels[sound]) or camera
    return camera, float(np.median(np.linalg.norm(camera.project(points) - pixels, axis=1)))


def place_photos(field: Field, lens: Lens, points: Floats) -> tuple[dict[int, Camera], float]:
    """The photos that can be placed, and the mean misfit of all, in which one that cannot counts as bad."""
    worst, cameras, total = 3 * _ROUGH * max(lens.width, lens.height), {}, 0.0
    for photo, (names, pixels) in enumerate(zip(field.names, field.pixels, strict=True)):
        found = place(lens, points[names[names >= 0]], pixels[names >= 0])
        if found and found[1] < worst:
            cameras[photo] = found[0]
        total += found[1] if found and photo in cameras else worst
    return cameras, total / len(field.names)


def place_points(field: Field, cameras: Mapping[int, Camera], count: int) -> Floats:
    """Each point that two of the cameras see from different sides."""
    seen, posed = field.observations(list(cameras)), dict(enumerate(cameras.values()))
    return triangulated(posed, seen, count, _ANY_MISFIT_RAD, _LEAST_SPREAD).points


def _pinhole(size: tuple[int, int], focal: float) -> Lens:
    return Lens(*size, float(focal * max(size)), (size[0] - 1) / 2, (size[1] - 1) / 2)


def _shared(field: Field, a: int, b: int) -> tuple[Floats, Floats]:
    names, in_a, in_b = np.intersect1d(field.names[a], field.names[b], return_indices=True)
    return field.pixels[a][in_a[names >= 0]], field.pixels[b][in_b[names >= 0]]


def _as_flat(field: Field, size: tuple[int, int], count: int) -> Iterator[tuple[Lens, Floats]]:
    """The focal length and slope under which the first photo's plane keeps its angles in all the others."""
    first, unit, maps = int(np.argmax([(own >= 0).sum() for own in field.names])), _pinhole(size, 1), []
    for photo in set(range(len(field.names))) - {first}:
        mine, theirs = map(unit.rays, _shared(field, first, photo))
        if len(mine) >= FEWEST_POINTS:
            maps.append(cv2.findHomography(mine, theirs, cv2.RANSAC, _ROUGH)[0])
    if not (maps := [one for one in maps if one is not None]):
        return
    normals = np.stack(np.broadcast_arrays(_TILTS, _TILTS[:, None], 1.0), -1).reshape(-1, 3)
    planes = np.linalg.svd(normals[:, None])[2][:, 1:]  # two unit vectors across each normal
    misfits = []
    for focal in _FOCALS:
        scale = np.array([focal, focal, 1])
        seen = planes[:, None] @ (np.array(maps) * scale / scale[:, None]).transpose(0, 2, 1)
        x, y = seen[..., 0, :], seen[..., 1, :]
        skew = np.hypot((x * x - y * y).sum(-1), 2 * (x * y).sum(-1)) / (x * x + y * y).sum(-1)
        misfits.append(np.minimum(skew, 0.3).mean(1))
    for index in np.argsort(np.min(misfits, axis=1))[:3]:
        lens, named = _pinhole(size, _FOCALS[index]), field.names[first] >= 0
        rays = np.column_stack([lens.nearest_rays(field.pixels[first][named]), np.ones(named.sum())])
        points = np.full((count, 3), np.nan)
        points[field.names[first][named]] = (
            rays / (rays @ normals[misfits[index].argmin()]).clip(0.05)[:, None]
        )
        yield lens, points


def _as_solid(field: Field, size: tuple[int, int], count: int) -> Iterator[tuple[Lens, Floats]]:
    """From the two photos that a plane explains least."""
    relief = {}
    fullest = np.argsort([-(own >= 0).sum() for own in field.names])[:8].tolist()
    for pair in combinations(fullest, 2):
        mine, theirs = _shared(field, *pair)
        if len(mine) >= 8 and (flat := cv2.findHomography(mine, theirs)[0]) is not None:
            off = np.linalg.norm(cv2.perspectiveTransform(mine[None], flat)[0] - theirs, axis=1)
            relief[pair] = np.median(off) * len(off)
    for focal in _FOCALS[::2] if relief else ():
        (a, b), lens = max(relief, key=relief.__getitem__), _pinhole(size, focal)
        for one, other in relative_poses((lens, lens), _shared(field, a, b), _ROUGH / focal):
            yield lens, place_points(field, {a: one, b: other}, count)


def first_model(field: Field, size: tuple[int, int]) -> Model | None:
    """The guess that fits the photos best."""
    count = max(own.max(initial=0) for own in field.names) + 1
    guesses = (
        [] if field.known is None else [(_pinhole(size, focal), field.known[:count]) for focal in _FOCALS]
    )
    if field.kind != "chessboard":
        guesses += [*_as_flat(field, size, count), *_as_solid(field, size, count)]
    tried = [(*place_photos(field, lens, points), points) for lens, points in guesses]
    cameras, _, points = min(tried, key=lambda one: one[1], default=({}, 0.0, np.empty(0)))
    return Model(cameras, points) if len(cameras) >= 2 else None
