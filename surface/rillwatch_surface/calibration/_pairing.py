"""Which plain dot is which in two photos of a mostly flat field.

A dot's ellipse and one neighbour give a local map between the photos. Every such guess is grown into a
homography. On a regular grid many fit, and they are told apart by its edges and by what surrounds its dots.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rillwatch_surface.calibration._dots import Dot
from rillwatch_surface.geometry._arrays import Bools, Floats, Ints

_FEWEST = 10  # pairs; any four fit a homography, and a few more by chance
_LEAST_SHARE = 0.4  # of the dots that should be in both photos
_NEIGHBOURS = 6
_ADJUST_EVERY = (9, 20, 50, 120)  # dots about the seed; beyond these, distortion outgrows a homography
_TOLERANCE = 0.25  # of the distance to a dot's nearest neighbour
_SIZE_RATIO = 1.5
_SEEDS = 6
_JUDGED = 60
_OTHER_SURROUND = 0.03  # two rings differ by several times this, and two photos of one by less
_WORST_SURROUND = 4.0  # in dots: what one clash costs
_AS_GOOD = 2.0  # in dots
_MOST_RIVALS = 8


@dataclass(frozen=True)
class Pattern:
    """A photo's dots, in units of its length and about its middle, so that fits are well conditioned."""

    places: Floats
    axes: Floats
    surrounds: Floats
    corner: Floats
    tree: KDTree
    spacing: Floats

    @classmethod
    def of(cls, dots: Sequence[Dot], size: tuple[int, int]) -> "Pattern":
        corner = np.array(size) / 2 / max(size)
        places = np.array([dot.ellipse.centre for dot in dots]) / max(size) - corner
        axes, tree = np.array([dot.ellipse.axes for dot in dots]) / max(size), KDTree(places)
        surrounds = np.array([dot.surround for dot in dots])
        return cls(places, axes, surrounds, corner, tree, tree.query(places, 2)[0][:, 1])

    def around(self, dot: int) -> tuple[Ints, Floats]:
        """All dots from the nearest on, as they lie on the field, in this dot's radii and as x + iy."""
        offsets = np.linalg.solve(self.axes[dot], (self.places - self.places[dot]).T)
        order = np.argsort(np.hypot(*offsets))
        return order, (offsets[0] + 1j * offsets[1])[order]

    def nearest(self, places: Floats) -> tuple[Ints, Bools]:
        distance, dot = self.tree.query(np.nan_to_num(places, nan=9).clip(-9, 9))
        return dot, distance < _TOLERANCE * self.spacing[dot]


def _mapped(homographies: Floats, places: Floats) -> Floats:
    mapped = np.column_stack([places, np.ones(len(places))]) @ np.swapaxes(homographies, -1, -2)
    return mapped[..., :2] / np.where(abs(mapped[..., 2:]) > 1e-9, mapped[..., 2:], 1e-9)


def _fitted(places: Floats, images: Floats, paired: Bools) -> Floats:
    """For each guess, the homography that takes the paired `places` to its `images`."""
    design = np.zeros((*images.shape, 8))
    design[..., 0, :2] = design[..., 1, 3:5] = places
    design[..., 0, 2] = design[..., 1, 5] = 1
    design[..., 6:] = -images[..., None] * places[:, None]
    design = (design * paired[..., None, None]).reshape(len(images), -1, 8)
    across = design.transpose(0, 2, 1)
    terms = np.linalg.solve(across @ design + 1e-12 * np.eye(8), across @ images.reshape(len(images), -1, 1))
    return np.column_stack([terms[..., 0], np.ones(len(images))]).reshape(-1, 3, 3)


def _guesses(mine: Pattern, theirs: Pattern, seed: int) -> Floats:
    """Where the seed's neighbourhood lies in their photo, for each of their dots and its neighbours."""
    near, guesses = mine.around(seed)[1][: _ADJUST_EVERY[0]], []
    for dot in range(len(theirs.places)):
        turns = theirs.around(dot)[1][1 : 1 + _NEIGHBOURS] / near[1]
        turned = turns[abs(np.log(abs(turns))) < 2 * np.log(_SIZE_RATIO), None] * near
        guesses.append(theirs.places[dot] + np.stack([turned.real, turned.imag], -1) @ theirs.axes[dot])
    return np.concatenate(guesses)


def _score(mine: Pattern, theirs: Pattern, homography: Floats) -> float:
    """Dots that pair up, less those that should but do not, and less those whose surrounds clash."""
    score = 0.0
    for one, other, between in ((mine, theirs, homography), (theirs, mine, np.linalg.pinv(homography))):
        places = _mapped(between, one.places)
        dot, paired = other.nearest(places)
        clash = np.linalg.norm(one.surrounds[paired] - other.surrounds[dot[paired]], axis=1) / _OTHER_SURROUND
        lost = ~paired & np.all(abs(places) < 0.95 * other.corner, axis=1)
        score += (paired.sum() - lost.sum() - np.minimum(clash**2, _WORST_SURROUND).sum()) / 2
    return score


def _from_seed(mine: Pattern, theirs: Pattern, seed: int) -> list[tuple[float, Ints]]:
    order = mine.around(seed)[0][: _ADJUST_EVERY[-1]]
    images = _guesses(mine, theirs, seed)
    for count in (*_ADJUST_EVERY[1:], _ADJUST_EVERY[-1]):
        dot, paired = theirs.nearest(images)
        expected = np.all(abs(images) < theirs.corner, axis=2).sum(1)
        alive = paired.sum(1) >= np.maximum(5, _LEAST_SHARE * expected)
        if not alive.any():
            return []
        homographies = _fitted(mine.places[order[: dot.shape[1]]], theirs.places[dot[alive]], paired[alive])
        images = _mapped(homographies, mine.places[order[:count]])
    dot, paired = theirs.nearest(images)
    # A dot's area must change as the map's does. This ends guesses that skip rows, or mirror the field.
    depths = homographies[:, 2, :2] @ mine.places[order].T + 1
    swell = np.linalg.det(mine.axes[order]) / np.linalg.det(theirs.axes)[dot]
    with np.errstate(all="ignore"):
        paired &= abs(np.log(swell * np.linalg.det(homographies)[:, None] / depths**3)) < 2 * np.log(
            _SIZE_RATIO
        )
    found = {}
    for guess in np.argsort(-paired.sum(1), kind="stable")[
        : _JUDGED if len(order) < _ADJUST_EVERY[-1] else None
    ]:
        pairs = np.column_stack([order, dot[guess]])[paired[guess]]
        pairs = pairs[np.bincount(pairs[:, 1], minlength=1)[pairs[:, 1]] == 1]
        if len(pairs) >= _FEWEST:
            found[pairs.tobytes()] = _score(mine, theirs, homographies[guess]), pairs
    return list(found.values())


def pair_dots(mine: Pattern, theirs: Pattern) -> list[Ints]:
    """Rows of (my dot, their dot): the best pairing first, then any that a symmetric field makes as good."""
    fewer = min(len(mine.places), len(theirs.places))
    central = np.argsort(np.linalg.norm(mine.places - np.median(mine.places, 0), axis=1))
    best: list[tuple[float, Ints]] = []
    for seed in central[: 3 * _SEEDS : 3] if fewer >= _FEWEST else ():
        found = sorted(_from_seed(mine, theirs, seed), key=lambda one: -one[0])
        if found and (not best or found[0][0] > best[0][0]):
            best = found
        if best and best[0][0] > _LEAST_SHARE * fewer:
            break
    return [pairs for score, pairs in best[:_MOST_RIVALS] if score > best[0][0] - _AS_GOOD]
