"""Measuring a spot as a white disc on a black plate, or finding that it is a stone."""

from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface._targets.ellipse import Ellipse, EllipseFit, fit_ellipse
from rillwatch_surface._targets.rings import RING, ring_number
from rillwatch_surface._targets.spots import Spot, find_spots
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._sampling import sample
from rillwatch_surface.model._view import GAMMA, WHITE, View

_SPOKES = 64
_THRESHOLDS = (0.35, 0.72)  # from black to white: one takes in a shaded half, one leaves out a leaf
_LEAST_RADIUS_PX = 1.8
_LEAST_ASPECT = 0.25  # a disc seen at 75° from its normal
_LEAST_RIM = 0.52  # the share of the rim that must be a clean edge
_LEAST_EDGE_RATIO = 3.0  # white over black, in light
_LEAST_PLATE_RATIO = 5.0  # the same just outside the rim; a stone's shadow lies on one side only
_MOST_MISFIT_PX, _MOST_MISFIT_SHARE = 0.1, 0.015  # the two add up, the second as a share of the radius
_SHARED_EDGE_PX = 2.5  # blur makes rim points this close repeat each other's noise
_LEAST_SIGMA_PX = 0.015
_WIDEST_PLATE = 4.5  # in disc radii
_SPARE_SPOTS = 40
_SPOTS_PER_RING = 24  # its sectors are as stark as its disc, so the search goes on while it finds discs
_CLAIM = 1.6  # in disc radii


@dataclass(frozen=True)
class Disc:
    """`white` is its encoded brightness from 0 to 1, `plate` the outline of the black around it, and `number`
    that of its ring, if it has one.
    """

    ellipse: Ellipse
    sigma_px: float
    white: float
    contrast: float
    plate: Floats
    number: int | None


def find_discs(view: View, expected: int) -> list[Disc]:
    """Every clean disc in the photo, the starkest first."""
    discs: list[Disc] = []
    last = 4 * expected + _SPARE_SPOTS
    for number, spot in enumerate(find_spots(view, _SPOTS_PER_RING * expected + _SPARE_SPOTS)):
        if number >= last:
            break
        if _claimed(discs, np.array([spot.u, spot.v])):
            continue
        attempts = (_measure(view, blob) for blob in _blobs(view, spot))
        # A spot on a ring can lead to the disc inside it, which may be known already.
        if (disc := next(filter(None, attempts), None)) and not _claimed(discs, disc.ellipse.centre):
            discs = [*(other for other in discs if not _claimed([disc], other.ellipse.centre)), disc]
            last = max(last, number + _SPARE_SPOTS)
    return sorted(discs, key=lambda disc: -disc.contrast)


def edge_blur_px(view: View, disc: Disc) -> float:
    """The σ of the Gaussian that would make a step as steep as this disc's rim."""
    ellipse = disc.ellipse
    spokes, across = ellipse.spokes(_SPOKES), 0.8 * ellipse.radii[0] * np.linspace(-1, 1, 41)
    outward = _outward(ellipse, spokes)[:, None]
    profile = np.median(_light(view, (ellipse.centre + spokes)[:, None] + across[:, None] * outward), axis=0)
    return float(np.ptp(profile) / (np.sqrt(2 * np.pi) * abs(np.gradient(profile, across)).max()))


def _outward(ellipse: Ellipse, spokes: Floats) -> Floats:
    """The rim's unit normal at each spoke's end."""
    normals = spokes @ np.linalg.inv(ellipse.axes @ ellipse.axes)
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _claimed(discs: list[Disc], pixel: Floats) -> bool:
    """Whether it lies on a disc or its ring. An arc can pass for a disc, and must not hide the real one."""
    axes = np.reshape([d.ellipse.axes * (RING[1] if d.number else _CLAIM) for d in discs], (-1, 2, 2))
    apart = pixel - np.reshape([disc.ellipse.centre for disc in discs], (-1, 2))
    return bool((np.linalg.norm(np.linalg.solve(axes, apart[..., None]), axis=(1, 2)) < 1).any())


def _blobs(view: View, spot: Spot) -> list[Ellipse]:
    """The bright patch around the spot at each threshold, if dark encloses it."""
    reach = 2 * spot.reach_px
    left, top = max(0, spot.u - reach), max(0, spot.v - reach)
    patch = view.levels[0][top : spot.v + reach + 1, left : spot.u + reach + 1]
    seed = min(spot.v - top, patch.shape[0] - 1), min(spot.u - left, patch.shape[1] - 1)
    white, blobs = float(patch[seed]), []
    for share in _THRESHOLDS:
        bright = patch > white * (share + (1 - share) / spot.contrast)
        labels = cv2.connectedComponents(bright.view(np.uint8), connectivity=4)[1]
        blob = labels == labels[seed]
        if blob[[0, -1]].any() or blob[:, [0, -1]].any() or blob.sum() < 3 * _LEAST_RADIUS_PX**2:
            continue
        pixels = np.argwhere(blob)[:, ::-1]
        blobs.append(Ellipse.with_spread(pixels.mean(0) + np.array([left, top]), 4 * np.cov(pixels.T)))
    return [blob for blob in blobs if blob and _plausible(blob)]


def _plausible(ellipse: Ellipse) -> bool:
    minor, major = ellipse.radii
    return bool(minor >= _LEAST_RADIUS_PX and minor >= _LEAST_ASPECT * major)


def _light(view: View, pixels: Floats) -> Floats:
    return (sample(view.levels[0], pixels) / WHITE) ** GAMMA


def _measure(view: View, blob: Ellipse) -> Disc | None:
    # Black must surround most of it. This spares the fit for nearly every stone.
    around = _light(view, blob.centre + np.array([0.3, 1.4, 1.8, 2.2])[:, None, None] * blob.spokes(16))
    if np.median(around[0]) < _LEAST_PLATE_RATIO * np.sort(around[1:].min(0))[9]:
        return None
    ellipse = blob
    for find_rim in (_rough_rim, _rough_rim, _fine_rim, _fine_rim):
        fit = fit_ellipse(*find_rim(view, ellipse), ellipse)
        if fit is None or not _plausible(fit.ellipse) or fit.ellipse.radii[1] > 2 * blob.radii[1]:
            return None
        ellipse = fit.ellipse
    assert fit is not None
    radius = float(ellipse.radii.mean())
    if fit.inliers.mean() < _LEAST_RIM or fit.misfit_px > _MOST_MISFIT_PX + _MOST_MISFIT_SHARE * radius:
        return None
    spokes = ellipse.spokes(_SPOKES)
    white = float(np.median(_light(view, ellipse.centre + 0.4 * spokes)))
    black = float(np.median(_light(view, ellipse.centre + (1.3 + 0.7 / radius) * spokes))) + 1e-4
    if white < _LEAST_PLATE_RATIO * black or not _in_frame(view, ellipse.centre + 1.2 * spokes):
        return None
    plate, number = _plate(view, ellipse, black), ring_number(view.levels[0], ellipse)
    return Disc(ellipse, _sigma_px(fit), white ** (1 / GAMMA), white / black, plate, number)


def _in_frame(view: View, pixels: Floats) -> bool:
    return bool(np.all((pixels >= 0) & (pixels < np.array(view.levels[0].shape[::-1]) - 1)))


def _sigma_px(fit: EllipseFit) -> float:
    spacing = 2 * np.pi * fit.ellipse.radii.mean() / _SPOKES
    repeats = max(1.0, _SHARED_EDGE_PX / spacing)
    # What covers a rim also bends the points beside it, which the misfit does not show.
    hidden = 1 + 4 * (1 - fit.inliers.mean())
    return float(np.hypot(_LEAST_SIGMA_PX, fit.misfit_px * fit.dilution * np.sqrt(repeats) * hidden))


def _rough_rim(view: View, ellipse: Ellipse) -> tuple[Floats, Bools]:
    """Where each spoke first falls to the plate's black."""
    spokes, along = ellipse.spokes(_SPOKES), np.linspace(0.3, 1.9, 41)
    grey = sample(view.levels[0], ellipse.centre + along[None, :, None] * spokes[:, None])
    black = np.percentile(grey.min(1), 40)
    inside = np.maximum.accumulate(grey, axis=1)
    below = (grey < (inside + black) / 2) & (inside > black * _LEAST_EDGE_RATIO ** (1 / GAMMA))
    rows, step = np.arange(_SPOKES), below.argmax(1).clip(1)
    before, after = grey[rows, step - 1], grey[rows, step]
    part = (before - (inside[rows, step] + black) / 2) / np.maximum(before - after, 1)
    reach = along[step - 1] + part.clip(0, 1) * (along[1] - along[0])
    return ellipse.centre + reach[:, None] * spokes, below.any(1)


def _fine_rim(view: View, ellipse: Ellipse) -> tuple[Floats, Bools]:
    """The edge as the integral of light across it, between each spoke's own white and black."""
    spokes = ellipse.spokes(_SPOKES)
    outward = _outward(ellipse, spokes)
    half = float(np.clip(0.5 * ellipse.radii[0], 1.5, 3 + 0.08 * ellipse.radii[0]))
    across = np.linspace(-half, half, 21)
    light = _light(view, (ellipse.centre + spokes)[:, None] + across[None, :, None] * outward[:, None])
    white, black = light[:, :3].mean(1), light[:, -3:].mean(1)
    usable = (white > _LEAST_EDGE_RATIO * black) & (black < np.median(black) + 0.1 * np.median(white))
    share = (light[:, 3:-3].mean(1) - black) / np.maximum(white - black, 1e-6)
    shift = (share.clip(0, 1) - 0.5) * (across[1] - across[0]) * (len(across) - 6)
    return ellipse.centre + spokes + shift[:, None] * outward, usable


def _plate(view: View, ellipse: Ellipse, black: float) -> Floats:
    spokes, along = ellipse.spokes(_SPOKES), np.linspace(1.5, _WIDEST_PLATE, 31)
    beyond = _light(view, ellipse.centre + along[None, :, None] * spokes[:, None]) > 2 * black
    beyond[:, -1] = True
    reach = along[beyond.argmax(1)]
    # A spoke that runs on into a shadow is held to the corner of a square.
    return ellipse.centre + np.minimum(reach, 1.35 * np.median(reach))[:, None] * spokes
