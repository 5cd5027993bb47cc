"""What the photos show of a target field, and a first naming of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from rillwatch_surface._adjustment.block import Observations
from rillwatch_surface._targets.ellipse import Ellipse
from rillwatch_surface.calibration._dots import Dot
from rillwatch_surface.calibration._pairing import Pattern, pair_dots
from rillwatch_surface.geometry._arrays import Floats, Ints
from rillwatch_surface.geometry._compiled import in_threads

Kind = Literal["coded targets", "dots", "chessboard"]

FEWEST_POINTS = 6  # in a photo: a pose takes three, and the rest must be able to disagree
_MOST_ANCHORS = 5
_BOARD_SIDE = 64  # corners


@dataclass(frozen=True)
class Field:
    """By photo: features' `pixels`, their `ellipses` if they are dots, and `names`: their points, or -1.

    `rivals` are a photo's other namings that fit as well. `known` holds points by name, NaN where unknown.
    """

    kind: Kind
    pixels: Sequence[Floats]
    ellipses: Sequence[Sequence[Ellipse]]
    names: Sequence[Ints]
    rivals: dict[int, list[Ints]] = field(default_factory=dict)
    known: Floats | None = None

    def observations(self, photos: Sequence[int], points: Floats | None = None) -> Observations:
        """The named features of these photos, which are numbered anew. With `points`, only of placed ones."""
        photo = np.repeat(np.arange(len(photos)), [len(self.names[n]) for n in photos])
        point = np.concatenate([self.names[n] for n in photos])
        every = Observations(
            photo, point, np.concatenate([self.pixels[n] for n in photos]), np.ones(len(photo))
        )
        return every.where((point >= 0) & (True if points is None else np.isfinite(points[point, 0])))


def has_codes(photos: Sequence[Sequence[Dot]]) -> bool:
    counts = [sum(dot.number is not None for dot in dots) for dots in photos]
    return bool(np.percentile(counts, 60) >= FEWEST_POINTS)


def board_field(boards: Sequence[Floats | None]) -> Field:
    """A chessboard is taken as flat and even, so it does not matter which corner is the first."""
    rows, columns = np.mgrid[:_BOARD_SIDE, :_BOARD_SIDE]
    grids = [np.empty((0, 0, 2)) if board is None else board[:_BOARD_SIDE, :_BOARD_SIDE] for board in boards]
    names = [(rows * _BOARD_SIDE + columns)[: grid.shape[0], : grid.shape[1]].ravel() for grid in grids]
    known = np.column_stack([columns.ravel(), -rows.ravel(), np.zeros(rows.size)])
    known = known[: max(name.max(initial=0) for name in names) + 1] / max(max(grid.shape) for grid in grids)
    return Field("chessboard", [grid.reshape(-1, 2) for grid in grids], (), names, known=known)


def dot_field(photos: Sequence[Sequence[Dot]], size: tuple[int, int]) -> Field:
    """A coded target is named by its number. Without enough of those, dots are named by their pattern."""
    coded = has_codes(photos)
    voters = [dot for dots in photos for dot in dots if dot.number or not coded]
    is_dark = sum(dot.ellipse.radii[0] * (1 if dot.is_dark else -1) for dot in voters) > 0
    photos = [[dot for dot in dots if dot.is_dark == is_dark] for dots in photos]
    pixels = [np.reshape([dot.ellipse.centre for dot in dots], (-1, 2)) for dots in photos]
    ellipses = [[dot.ellipse for dot in dots] for dots in photos]
    if not coded:
        return Field("dots", pixels, ellipses, *_name_by_pattern(photos, size))
    numbers = [np.array([dot.number or 0 for dot in dots], int) for dots in photos]
    names = [np.where((own > 0) & (np.bincount(own, minlength=1)[own] == 1), own, -1) for own in numbers]
    return Field("coded targets", pixels, ellipses, names)


def _name_by_pattern(
    photos: Sequence[Sequence[Dot]], size: tuple[int, int]
) -> tuple[list[Ints], dict[int, list[Ints]]]:
    """Photos are paired with an anchor: the fullest and squarest view, then others for those left over."""
    names: list[Ints] = [np.full(len(dots), -1) for dots in photos]
    patterns = {n: Pattern.of(dots, size) for n, dots in enumerate(photos) if len(dots) >= FEWEST_POINTS}
    merit = {n: sum(np.divide(*dot.ellipse.radii) ** 0.25 for dot in photos[n]) for n in patterns}
    waiting, rivals = set(patterns), {}
    anchors: list[int] = []
    for _ in range(_MOST_ANCHORS):
        linked = set(patterns) - waiting
        if not waiting or not (untried := (linked or waiting) - set(anchors)):
            break
        anchors.append(anchor := max(untried, key=merit.__getitem__))
        first = max(own.max(initial=-1) for own in names) + 1
        own = np.where(names[anchor] >= 0, names[anchor], first + np.arange(len(names[anchor])))
        others = sorted(waiting - {anchor})
        paired = in_threads(lambda n: pair_dots(patterns[n], patterns[anchors[-1]]), others)
        for photo, pairings in zip(others, paired, strict=True):
            namings = np.full((len(pairings), len(names[photo])), -1)
            for naming, pairs in zip(namings, pairings, strict=True):
                naming[pairs[:, 0]] = own[pairs[:, 1]]
            if pairings:
                names[photo], names[anchor], waiting = namings[0], own, waiting - {photo, anchor}
            if len(pairings) > 1:
                rivals[photo] = list(namings)
    return names, {photo: namings for photo, namings in rivals.items() if photo not in anchors}
