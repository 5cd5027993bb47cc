"""Which of many unordered photos show the same ground, and their rough tie points."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.sparse.csgraph import connected_components

from rillwatch_surface._adjustment.block import Observations
from rillwatch_surface._sfm.features import Features, chained, match
from rillwatch_surface.geometry._arrays import Floats, Ints
from rillwatch_surface.geometry._compiled import in_threads

_LIKELIEST = (7, 24)  # photos that each is matched with: at first, and if it then stands apart
_VOTERS, _NEAREST = 800, 16  # features of each photo, and the look-alikes that each votes for
_ALIKE = 0.8  # of the distance to the last of those, which is surely another point
_LEAST_MATCHES = 20  # seven always fit, and a few more by chance
_GATE_SIGMAS = 6.0  # it leaves room for a distortion that is not yet known


def tie_points(features: Sequence[Features]) -> Observations:
    """Each photo is matched with a bounded number of others, so the work grows in step with their number."""
    count = len(features)
    rank = np.argsort(-_votes(features), axis=1, kind="stable")
    matches: dict[tuple[int, int], Ints] = {}
    apart = np.arange(count)
    for most in _LIKELIEST:
        wanted = {(min(a, b), max(a, b)) for a in apart.tolist() for b in [*rank[a, :most].tolist(), a + 1]}
        pairs = sorted((a, b) for a, b in wanted - set(matches) if a < b < count)
        found = in_threads(lambda pair: _verified(features[pair[0]], features[pair[1]]), pairs)
        matches |= dict(zip(pairs, found, strict=True))
        joined = np.zeros((count, count), bool)
        for (a, b), pair_matches in matches.items():
            joined[a, b] = joined[b, a] = len(pair_matches) > 0
        group = connected_components(joined, directed=False)[1]
        apart = np.flatnonzero((group != np.bincount(group).argmax()) | (joined.sum(1) < 3))
    return chained(features, matches)[0]


def _votes(features: Sequence[Features]) -> Floats:
    """For each two photos, how many features of one have a near descriptor in the other."""
    count = len(features)
    votes = np.zeros((count, count))
    every = np.concatenate([found.descriptors for found in features]).astype(np.float32)
    if count > _LIKELIEST[0] + 1 and len(every) > _NEAREST:
        owner = np.repeat(np.arange(count), [len(found.pixels) for found in features])
        cv2.setRNGSeed(0)
        index = cv2.flann.Index(every, {"algorithm": 1, "trees": 4})  # randomised k-d trees
        for photo, found in enumerate(features):
            if len(voters := found.descriptors[:: 1 + len(found.pixels) // _VOTERS].astype(np.float32)):
                nearest, squares = index.knnSearch(voters, _NEAREST, params={"checks": 64})
                alike = squares < _ALIKE**2 * squares[:, -1:]
                votes[photo] = np.bincount(owner[nearest[alike]], minlength=count)
    votes = votes + votes.T
    np.fill_diagonal(votes, -1)
    return votes


def _verified(a: Features, b: Features) -> Ints:
    """The matches that one pair of poses explains, or none if they are too few to be sure."""
    found = match(a, b)
    if len(found) >= _LEAST_MATCHES:
        gate_px = _GATE_SIGMAS * max(a.sigma_px, b.sigma_px)
        pixels = a.pixels[found[:, 0]], b.pixels[found[:, 1]]
        agree = cv2.findFundamentalMat(*pixels, cv2.FM_RANSAC, gate_px, 0.999, 2000)[1]
        if agree is not None and np.count_nonzero(agree) >= _LEAST_MATCHES:
            return found[agree[:, 0] > 0]
    return found[:0]
