"""Each way of working's targets, as pages to print and the control that goes with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

from rillwatch_surface._targets.rings import CODES
from rillwatch_surface.model import Constraint, Target

Size = tuple[float, float]

PAPERS: dict[str, Size] = {
    "a4": (0.210, 0.297),
    "a3": (0.297, 0.420),
    "a2": (0.420, 0.594),
    "a1": (0.594, 0.841),
    "a0": (0.841, 1.189),
    "letter": (0.2159, 0.2794),
}
PLATE = 4.5  # half the black square's side, in disc radii
MARGIN, FOOT = 0.010, 0.032  # left blank on each side, and kept for the caption and ruler below
GAP = 0.007  # between plates: room for a number and the scissors
_SMALLEST_DISC = 0.002
_FRAME_DISC = 0.011  # its plate fits a 5 cm bar
_SHEET_TARGETS = 7  # across the page
_PRINTED_SIGMA, _BUILT_SIGMA = 0.0002, 0.001
_FRAME = ((0, 0), (3, 0), (3, 3), (0, 3), (1, 0), (2, 0), (3, 1), (3, 2), (2, 3), (1, 3), (0, 2), (0, 1))


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Each page holds targets' centres by number, from its lower left corner. `settings` is a `site.toml`."""

    paper: Size
    diameter: float
    pages: Sequence[dict[int, Size]]
    caption: str
    targets: Sequence[Target] = ()
    constraints: Sequence[Constraint] = ()
    settings: str = ""


def _numbers(first: int, count: int) -> range:
    if first < 1 or count < 1 or first + count - 1 > len(CODES):
        raise ValueError(f"targets are numbered 1 to {len(CODES)}, so {count} cannot start at {first}")
    return range(first, first + count)


def _room(paper: Size) -> Size:
    return paper[0] - 2 * MARGIN, paper[1] - MARGIN - FOOT


def _places(paper: Size, diameter: float) -> list[Size]:
    """As many centres as fit the page, in reading order."""
    if not diameter >= _SMALLEST_DISC:
        raise ValueError(f"a disc must be at least {1000 * _SMALLEST_DISC:g} mm across")
    room, pitch = _room(paper), PLATE * diameter + GAP
    columns, rows = (int((side + GAP) / pitch + 1e-9) for side in room)
    if not columns:
        raise ValueError(
            f"a disc of {1000 * diameter:g} mm needs larger paper: "
            f"this holds {int(1000 * room[0] / PLATE)} mm"
        )
    left, top = (paper[0] - (columns - 1) * pitch) / 2, FOOT + (room[1] + (rows - 1) * pitch) / 2
    return [(left + column * pitch, top - row * pitch) for row in range(rows) for column in range(columns)]


def _pages(numbers: Sequence[int], places: Sequence[Size]) -> list[dict[int, Size]]:
    return [dict(zip(numbers[n:], places, strict=False)) for n in range(0, len(numbers), len(places))]


def _lengths(corners: dict[int, Size], sigma: float) -> list[Constraint]:
    return [
        Constraint(
            kind="distance", labels=(str(a), str(b)), value=math.dist(corners[a], corners[b]), sigma=sigma
        )
        for a, b in combinations(corners, 2)
    ]


def _settings(level: Sequence[int], low: Size, high: Size) -> str:
    corners = (low, (high[0], low[1]), high, (low[0], high[1]))
    labels = [f'"{number}"' for number in level]
    return (
        f"region = {[[round(x, 3), round(y, 3)] for x, y in corners]}\ncell = 0.001\nm3c2_radius = 0.005\n\n"
        f"[datum]\norigin = {labels[0]}\nx_axis = {labels[1]}\nlevel = [{', '.join(labels)}]\n"
    )


def single(paper: Size, first: int, count: int, diameter: float | None) -> Layout:
    """Loose targets, whose coordinates are left for the survey."""
    numbers, diameter = _numbers(first, count), 0.02 if diameter is None else diameter
    unknown = (math.nan, math.nan, math.nan)
    return Layout(
        paper=paper,
        diameter=diameter,
        pages=_pages(numbers, _places(paper, diameter)),
        caption="Cut out each black square whole. The ticks point at its centre.",
        targets=[Target(label=str(number), position=unknown) for number in numbers],
    )


def frame(paper: Size, first: int, side: float, diameter: float | None) -> Layout:
    """Four corners and two more targets on each bar. The second diagonal checks the rest."""
    numbers, diameter = _numbers(first, len(_FRAME)), _FRAME_DISC if diameter is None else diameter
    if not 3 * PLATE * diameter <= side < math.inf:
        raise ValueError(
            f"discs of {1000 * diameter:g} mm need a frame of at least {3 * PLATE * diameter:.2f} m"
        )
    corners = {
        number: (x * side / 3, y * side / 3) for number, (x, y) in zip(numbers[:4], _FRAME, strict=False)
    }
    lengths = _lengths(corners, _BUILT_SIGMA)
    lengths[4] = replace(lengths[4], role="check")
    inset = PLATE * diameter / 2 + 0.025 * side
    return Layout(
        paper=paper,
        diameter=diameter,
        pages=_pages(numbers, _places(paper, diameter)),
        caption=(
            f"Fix {first} to {first + 3} at the corners, anticlockwise, {side:g} m apart, "
            "and two more on each bar."
        ),
        constraints=lengths,
        settings=_settings(numbers[:4], (inset, inset), (side - inset, side - inset)),
    )


def triangle(paper: Size, first: int, side: float, diameter: float | None) -> Layout:
    """Three targets on one page, which stays whole."""
    numbers, diameter = _numbers(first, 3), _FRAME_DISC if diameter is None else diameter
    room, plate, height = _room(paper), PLATE * diameter, side * math.sqrt(3) / 2
    _places(paper, diameter)
    if not (plate + GAP <= height and side + plate <= room[0]):
        raise ValueError(
            f"with discs of {1000 * diameter:g} mm on this paper, the side must be from "
            f"{(plate + GAP) * 2 / math.sqrt(3):.3f} to {room[0] - plate:.3f} m"
        )
    left, bottom = (paper[0] - side) / 2, FOOT + (room[1] - height) / 2
    corners = dict(
        zip(numbers, [(left, bottom), (left + side, bottom), (left + side / 2, bottom + height)], strict=True)
    )
    return Layout(
        paper=paper,
        diameter=diameter,
        pages=[corners],
        caption=f"Glue the page to a flat board. The centres are {1000 * side:g} mm apart.",
        constraints=_lengths(corners, _PRINTED_SIGMA),
        settings=_settings(numbers, (side / 2 - 0.5, height / 2 - 0.5), (side / 2 + 0.5, height / 2 + 0.5)),
    )


def sheet(paper: Size, first: int, diameter: float | None) -> Layout:
    """A page full of targets, with their coordinates from its lower left corner."""
    if diameter is None:
        across = _SHEET_TARGETS if paper[0] > PAPERS["letter"][0] else _SHEET_TARGETS - 2
        diameter = math.floor(1e4 * ((_room(paper)[0] + GAP) / across - GAP) / PLATE) / 1e4
    places = _places(paper, diameter)
    (page,) = _pages(_numbers(first, len(places)), places)
    return Layout(
        paper=paper,
        diameter=diameter,
        pages=[page],
        caption="Calibration sheet. Tape it down, so that it cannot move between photos.",
        targets=[
            Target(label=str(n), position=(x, y, 0.0), sigma=_PRINTED_SIGMA) for n, (x, y) in page.items()
        ],
    )
