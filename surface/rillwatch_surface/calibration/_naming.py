"""Names dots anew once the cameras are known, which reaches those at the edges and off the field's plane."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from rillwatch_surface.calibration._field import Field
from rillwatch_surface.calibration._start import Model, place
from rillwatch_surface.geometry._arrays import Floats, Ints
from rillwatch_surface.geometry._camera import Camera

_FEWEST_PHOTOS = 4  # of a new point; on a grid, three rays often meet by chance
_MEETING = 0.0012  # of the frame's length: how nearly rays must meet
_PARTNERS = 2
_BEST_COSINE = np.cos(np.radians(40))  # between two photos that are searched for new points


def settle_rivals(field: Field, model: Model) -> tuple[Field, Model]:
    """A symmetric field is never quite so: each photo takes the naming that fits the field's shape best."""
    names, cameras = list(field.names), dict(model.cameras)
    for photo, namings in field.rivals.items():
        fits = [
            (found, naming)
            for naming in namings
            if (
                found := place(
                    model.lens, model.points[naming[naming >= 0]], field.pixels[photo][naming >= 0]
                )
            )
        ]
        if fits:
            (cameras[photo], _), names[photo] = min(fits, key=lambda fit: fit[0][1])
    return replace(field, names=names), Model(cameras, model.points)


def _nearest(camera: Camera, points: Floats, pixels: Floats, tolerance_px: Floats) -> Ints:
    """The feature on which each point falls, or -1."""
    found = np.full(len(points), -1)
    ahead = np.flatnonzero(camera.local(points)[:, 2] > 0)
    if len(pixels):
        distance, feature = KDTree(pixels).query(camera.project(points[ahead]).clip(-1e6, 1e6))
        found[ahead] = np.where(distance < tolerance_px[feature], feature, -1)
    return found


def _meetings(a: Camera, in_a: Floats, b: Camera, in_b: Floats, tolerance_px: float) -> Floats:
    """The places where a ray of one photo nearly meets a ray of the other."""
    u, v, base = a.directions(in_a)[:, None], b.directions(in_b)[None], b.centre - a.centre
    across = np.cross(u, v)
    square = (across**2).sum(-1) + 1e-18
    depth = (np.cross(base, v) * across).sum(-1) / square
    meets = abs(across @ base) / np.sqrt(square) < depth * tolerance_px / a.lens.f
    return (a.centre + depth[..., None] * u)[meets]


def _new_points(field: Field, model: Model) -> Iterator[tuple[Floats, dict[int, int]]]:
    """Points on which unnamed dots of several photos agree, each with its dot in those photos."""
    photos, cameras = list(model.cameras), list(model.cameras.values())
    spare = [np.flatnonzero(field.names[photo] < 0) for photo in photos]
    pixels = [field.pixels[photo][own] for photo, own in zip(photos, spare, strict=True)]
    tolerance = _MEETING * max(model.lens.width, model.lens.height)
    towards = np.array([camera.centre for camera in cameras]) - np.nanmedian(model.points, 0)
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    meetings = [
        _meetings(cameras[a], pixels[a], cameras[b], pixels[b], tolerance)
        for a in range(len(photos))
        for b in np.argsort(abs(towards @ towards[a] - _BEST_COSINE))[:_PARTNERS]
    ]
    points = np.concatenate(meetings)
    votes = np.column_stack(
        [
            _nearest(c, points, own, np.full(len(own), tolerance))
            for c, own in zip(cameras, pixels, strict=True)
        ]
    )
    counts, fewest = (votes >= 0).sum(1), min(_FEWEST_PHOTOS, len(photos))
    taken: set[tuple[int, int]] = set()
    for index in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts >= fewest)]:
        dots = {photos[n]: int(spare[n][dot]) for n, dot in enumerate(votes[index]) if dot >= 0}
        if taken.isdisjoint(dots.items()):
            taken.update(dots.items())
            yield points[index], dots


def rename(field: Field, model: Model) -> tuple[Field, Model]:
    """Each dot takes the name of the point that falls in it, or else founds a new point."""
    names = list(field.names)
    for photo, camera in model.cameras.items():
        radii = np.array([ellipse.radii[0] for ellipse in field.ellipses[photo]])
        dot = _nearest(camera, model.points, field.pixels[photo], radii)
        # A code keeps its name until its point can be placed.
        own = names[photo]
        waits = (own >= 0) & np.isnan(model.points[own, 0]) & (field.kind == "coded targets")
        names[photo] = np.where(waits, own, -1)
        point = np.flatnonzero(dot >= 0)[::-1]  # of two names for one point, the earlier wins everywhere
        names[photo][dot[point]] = point
    field, points = replace(field, names=names, rivals={}), list(model.points)
    for place_found, dots in list(_new_points(field, model)):
        for photo, index in dots.items():
            names[photo][index] = len(points)
        points.append(place_found)
    return field, Model(model.cameras, np.array(points))
