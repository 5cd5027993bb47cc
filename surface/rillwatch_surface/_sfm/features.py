"""Rough tie points: SIFT features, matched only where the cameras' poses allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rillwatch_surface._adjustment.block import Observations
from rillwatch_surface.geometry._arrays import Floats, Ints
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model._view import View

_RATIO = 0.8  # Lowe's: the best match over the second best
_FARTHEST_DESCRIPTOR = 0.55  # between unit descriptors
_NEIGHBOURS = 4  # photos that each is matched with
_FEATURE_SIGMA_PX = 0.4  # at the size at which features were found
_ROWS_AT_ONCE = 512
_TEXTURE_PX = 31
_NOISE_GREY = 1.0
_SIDE_BY_SIDE_PX = 1200  # SIFT holds half a gigabyte for a photo of 1800 px


@dataclass(frozen=True)
class Features:
    pixels: Floats
    descriptors: Floats
    sigma_px: float


def find_features(views: Sequence[View], longest_px: int, most: int) -> list[Features]:
    """Those of each photo. At a large size they take turns, to spare memory."""
    find = partial(_features_of, longest_px=longest_px, most=most)
    return in_threads(find, views) if longest_px <= _SIDE_BY_SIDE_PX else list(map(find, views))


def _features_of(view: View, longest_px: int, most: int) -> Features:
    level = view.level_within(2 * longest_px - 1)
    image = view.levels[level].astype(np.float32) / 256
    shrink = min(1.0, longest_px / max(image.shape))
    image = cv2.resize(image, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    # Soil under cloud has little contrast. Evening it out also spreads the features over the frame.
    image -= cv2.blur(image, (_TEXTURE_PX, _TEXTURE_PX))
    image /= np.sqrt(cv2.blur(image * image, (_TEXTURE_PX, _TEXTURE_PX)) + _NOISE_GREY**2)
    sift = cv2.SIFT_create(most, enable_precise_upscale=True)
    points, descriptors = sift.detectAndCompute(np.clip(128 + 40 * image, 0, 255).astype(np.uint8), None)
    sigma_px = _FEATURE_SIGMA_PX * 2**level / shrink
    if descriptors is None:
        return Features(np.empty((0, 2)), np.empty((0, 128), np.float32), sigma_px)
    # SIFT repeats a point for each of its directions, which would make two tie points of one.
    pixels, first = np.unique([point.pt for point in points], axis=0, return_index=True)
    rooted = np.sqrt(descriptors[first] / np.maximum(descriptors[first].sum(1, keepdims=True), 1))
    return Features(((pixels + 0.5) / shrink - 0.5) * 2**level, rooted, sigma_px)


def match(a: Features, b: Features, gate: tuple[Floats, Floats] | None = None) -> Ints:
    """Pairs of features. A gate is a plane for each of `a` and a ray for each of `b`, which must meet."""
    if min(len(a.pixels), len(b.pixels)) < 2:
        return np.empty((0, 2), int)
    pairs = []
    for start in range(0, len(a.pixels), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        cosines = a.descriptors[part] @ b.descriptors.T
        if gate is not None:
            cosines *= abs(gate[0][part] @ gate[1].T) < 1
        rows, best = np.arange(len(cosines)), cosines.argmax(1)
        nearest = 2 - 2 * cosines[rows, best]
        cosines[rows, best] = 0
        clear = (nearest < _RATIO**2 * (2 - 2 * cosines.max(1))) & (nearest < _FARTHEST_DESCRIPTOR**2)
        pairs.append(np.column_stack([start + rows, best])[clear])
    found = np.concatenate(pairs)
    return found[np.bincount(found[:, 1], minlength=len(b.pixels))[found[:, 1]] == 1]


def track(
    features: Sequence[Features], cameras: Sequence[Camera], gate_rad: float
) -> tuple[Observations, Ints]:
    """Match neighbouring photos, and give what `chained` makes of it."""
    rays = [camera.directions(found.pixels) for camera, found in zip(cameras, features, strict=True)]
    rays = [ray / np.linalg.norm(ray, axis=1, keepdims=True) for ray in rays]

    def match_pair(pair: tuple[int, int]) -> Ints:
        a, b = pair
        planes = np.cross(rays[a], cameras[b].centre - cameras[a].centre)
        planes /= np.linalg.norm(planes, axis=1, keepdims=True) * gate_rad + 1e-12
        gate = planes.astype(np.float32), rays[b].astype(np.float32)
        return match(features[a], features[b], gate)

    pairs = _neighbours(cameras)
    return chained(features, dict(zip(pairs, in_threads(match_pair, pairs), strict=True)))


def chained(
    features: Sequence[Features], matches: Mapping[tuple[int, int], Ints]
) -> tuple[Observations, Ints]:
    """The tie points that matches between pairs of photos make, and each observation's feature."""
    starts = np.cumsum([0, *(len(found.pixels) for found in features)])
    links = np.concatenate([np.empty((0, 2), int), *(m + starts[list(pair)] for pair, m in matches.items())])
    graph = sparse.coo_matrix((np.ones(len(links)), links.T), (starts[-1], starts[-1]))
    chain = connected_components(graph, directed=False)[1]
    photo = np.repeat(np.arange(len(features)), np.diff(starts))
    length = np.bincount(chain)
    photos_seen = np.bincount(np.unique(chain * len(features) + photo) // len(features))
    keep = ((length >= 2) & (length == photos_seen))[chain]
    pixels = np.concatenate([found.pixels for found in features])
    sigma_px = np.array([found.sigma_px for found in features])[photo[keep]]
    observations = Observations(
        photo[keep], np.unique(chain[keep], return_inverse=True)[1], pixels[keep], sigma_px
    )
    return observations, np.flatnonzero(keep) - starts[photo[keep]]


def _neighbours(cameras: Sequence[Camera]) -> list[tuple[int, int]]:
    centres = np.array([camera.centre for camera in cameras])
    rank = np.linalg.norm(centres[:, None] - centres, axis=-1).argsort(1).argsort(1)
    return [
        (a, b) for a, b in combinations(range(len(cameras)), 2) if min(rank[a, b], rank[b, a]) <= _NEIGHBOURS
    ]
