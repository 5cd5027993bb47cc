"""Adjusts lens, photos and field together. The field's own shape is never assumed, a chessboard's aside."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from rillwatch_surface._adjustment.block import Block, LensPrior, PointPrior
from rillwatch_surface._adjustment.bundle import Solution, adjust
from rillwatch_surface._adjustment.screening import screen
from rillwatch_surface._targets.centres import true_centres
from rillwatch_surface.calibration._field import FEWEST_POINTS, Field
from rillwatch_surface.calibration._naming import rename, settle_rivals
from rillwatch_surface.calibration._start import Model, place_photos, place_points
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._lens import LENS_TERMS

FEWEST_PHOTOS = 3
_FIRST_TERMS = ("f", "k1")  # all that rough starting values can bear
_ROUGH_SIGMA, _FINE_SIGMA = 1e-3, 2e-4  # of the frame's length, until the residuals tell
_LOOSE, _RIGID = 0.01, 1e-7  # of the field's size: a σ that only fixes the datum, and one that holds a point
_MOST_ROUNDS = 6
_SETTLED = 1.005  # growth in the number of observations
_STRAY_PHOTO = 5.0  # times the usual residual: it was zoomed, blurred or wrongly named
_LEAST_STRAY_PX = 0.5


def _control(field: Field, points: Floats, used: Collection[int]) -> dict[int, PointPrior]:
    held = np.array(list(used))
    own = points[held] - np.median(points[held], 0)
    size = float(np.median(np.linalg.norm(own, axis=1)))
    if field.kind == "chessboard" and field.known is not None:
        return {int(n): PointPrior(field.known[n], (_RIGID * size) ** 2 * np.eye(3)) for n in held}
    own[np.linalg.norm(own, axis=1) > 3 * size] = 0
    first = np.linalg.norm(own, axis=1).argmax()
    second = np.linalg.norm(own - own[first], axis=1).argmax()
    third = np.linalg.norm(np.cross(own - own[first], own[second] - own[first]), axis=1).argmax()
    covariance = (_LOOSE * size) ** 2 * np.eye(3)
    return {int(n): PointPrior(points[n], covariance) for n in held[[first, second, third]]}


def _block(field: Field, model: Model, terms: Collection[str], sigma: float) -> Block:
    lens, seen = model.lens, field.observations(list(model.cameras), model.points)
    if field.kind != "chessboard":
        seen = seen.where(seen.counts(len(model.points))[seen.point] >= 2)
    if len(model.cameras) < 2 or len(seen) < 2 * FEWEST_POINTS:
        raise np.linalg.LinAlgError("too few points")
    counts = seen.counts(len(model.points))
    firm = counts >= (1 if field.kind == "chessboard" else np.median(counts[counts > 0]))
    free = np.array([np.inf if term in terms else 0.0 for term in LENS_TERMS])
    return Block(
        cameras=tuple(model.cameras.values()),
        points=np.nan_to_num(model.points),
        observations=replace(seen, sigma_px=np.full(len(seen), sigma * max(lens.width, lens.height))),
        lenses=(LensPrior(lens, free, tuple(range(len(model.cameras)))),),
        control=_control(field, model.points, np.flatnonzero(firm).tolist()),
    )


def _refined(field: Field, model: Model, terms: Collection[str], sigma: float) -> Model:
    block = adjust(_block(field, model, terms, sigma), robust=True).block
    points = np.where(block.observations.counts(len(block.points))[:, None] > 0, block.points, np.nan)
    return Model(dict(zip(model.cameras, block.cameras, strict=True)), points)


def _extended(field: Field, model: Model) -> Model:
    """With the points and then the photos that can now be placed."""
    points = field.known if field.kind == "chessboard" else None
    if points is None:
        points = np.where(
            np.isnan(model.points), place_points(field, model.cameras, len(model.points)), model.points
        )
    return Model(place_photos(field, model.lens, points)[0] or model.cameras, points)


def _without_strays(field: Field, model: Model) -> Model:
    block = _block(field, model, (), _FINE_SIGMA)
    misfit = np.linalg.norm(block.residuals_px(), axis=1)
    own = [misfit[block.observations.photo == n] for n in range(len(block.cameras))]
    limit = max(_LEAST_STRAY_PX, _STRAY_PHOTO * float(np.median(misfit)))
    sound = [len(one) >= FEWEST_POINTS and np.median(one) < limit for one in own]
    return Model(
        {n: camera for (n, camera), ok in zip(model.cameras.items(), sound, strict=True) if ok}, model.points
    )


def _centred(field: Field, model: Model) -> Field:
    """With each ellipse's centre replaced by the image of its dot's centre."""
    pixels = [own.copy() for own in field.pixels]
    dots: dict[int, list[tuple[int, int]]] = {}
    for photo in model.cameras:
        for dot in np.flatnonzero(field.names[photo] >= 0).tolist():
            dots.setdefault(int(field.names[photo][dot]), []).append((photo, dot))
    for seen in dots.values():
        cameras, ellipses = [model.cameras[n] for n, _ in seen], [field.ellipses[n][dot] for n, dot in seen]
        for (photo, dot), centre in zip(seen, true_centres(cameras, ellipses), strict=True):
            pixels[photo][dot] = centre if np.isfinite(centre).all() else pixels[photo][dot]
    return replace(field, pixels=pixels)


def fit_lens(field: Field, model: Model, terms: Collection[str]) -> tuple[Solution, list[int]]:
    """The adjustment and the photos in it. Raises `numpy.linalg.LinAlgError` if they do not determine it."""
    model = _refined(field, model, [term for term in _FIRST_TERMS if term in terms], _ROUGH_SIGMA)
    for _ in range(_MOST_ROUNDS):
        before, model = (model, field.names), _refined(field, _extended(field, model), terms, _ROUGH_SIGMA)
        field, model = settle_rivals(field, model)
        if len(model.cameras) <= len(before[0].cameras) and all(map(np.array_equal, before[1], field.names)):
            break
    for _ in range(_MOST_ROUNDS if field.ellipses else 0):
        count = len(field.observations(list(model.cameras), model.points))
        field, model = rename(field, model)
        model = _refined(field, _extended(field, model), terms, _FINE_SIGMA)
        if len(field.observations(list(model.cameras), model.points)) < _SETTLED * count:
            break
    model = _without_strays(field, model)
    block = _block(_centred(field, model) if field.ellipses else field, model, terms, _FINE_SIGMA)
    return adjust(screen(block, np.zeros(len(block.observations), int), 3, [1.0])), list(model.cameras)
