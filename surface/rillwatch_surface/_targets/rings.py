"""The 12-bit ring that numbers a target: twelve sectors, clockwise, the highest bit first."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rillwatch_surface._targets.ellipse import Ellipse
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._sampling import sample
from rillwatch_surface.model._view import GAMMA, WHITE

_Thing = TypeVar("_Thing")

SECTORS = 12
RING = (2.25, 3.5)  # its inner and outer edge, in disc radii


def _least_rotation(code: int) -> int:
    return min((code << turn | code >> SECTORS - turn) % 2**SECTORS for turn in range(SECTORS))


# Target n bears CODES[n - 1]. An even count of ones means that no single wrong sector gives another code.
CODES = tuple(
    code
    for code in range(64, 2**SECTORS)
    if code.bit_count() in (4, 6, 8, 10) and code == _least_rotation(code)
)
_NUMBERS = {code: number for number, code in enumerate(CODES, 1)}

_NUMBERED = re.compile(r"(?:target|t)?[ _-]?([0-9]{1,4})(?:\.0)?", re.IGNORECASE)

_STEPS = 10  # samples along each sector
_RADII = np.array([1.62, 2.6, 2.875, 3.15, 3.85])  # the gap, three across the ring, and the margin outside
_SCALES = (1.0, 0.93, 1.07)  # glare swells a small disc, and spreading ink shrinks it
_LEANS = (0.0, 0.015, -0.015, 0.03, -0.03)  # perspective: how much nearer the rim is, as a share of the range
_BLUR_PX = 1.0
# Shares of the way from the plate's light to the disc's. Soil and shaded white lie between the two.
_MOST_BLANK, _LEAST_FILLED = 0.1, 0.45
_MOST_MARGIN = 0.3


def sectors_of(number: int) -> list[bool]:
    """Which of a target's sectors are filled, clockwise."""
    return [bool(CODES[number - 1] >> bit & 1) for bit in reversed(range(SECTORS))]


def labels_by_code(labels: Iterable[str]) -> dict[int, str]:
    """The labels that name a coded target, such as 7, 007, T7 or "target 7", by its number."""
    return unique((int(found[1]), label) for label in labels if (found := _NUMBERED.fullmatch(label)))


def unique(numbered: Iterable[tuple[int | None, _Thing]]) -> dict[int, _Thing]:
    """By number. One that is there twice names neither."""
    numbered = list(numbered)
    counts = Counter(number for number, _ in numbered)
    return {number: thing for number, thing in numbered if number and counts[number] == 1}


def ring_number(image: NDArray[np.uint16], ellipse: Ellipse) -> int | None:
    """The target's number, white on black or black on white. None unless a whole, clean ring is there."""
    spokes = ellipse.spokes(SECTORS * _STEPS)
    last = np.array(image.shape[::-1]) - 1
    outline = ellipse.centre + RING[1] * spokes
    if np.any((outline < 0) | (outline > last)):
        return None

    def light(radii: Floats) -> Floats:
        return (sample(image, ellipse.centre + radii[..., None] * spokes) / WHITE) ** GAMMA

    disc, plate = np.median(light(np.array([[0.3], [_RADII[0]]])), axis=1)
    if disc == plate:
        return None
    minor = np.linalg.eigh(ellipse.axes)[1][:, 0]
    uphill = spokes @ minor / ellipse.radii[0]
    for lean, scale in product(_LEANS, _SCALES):
        radii = scale * _RADII[:, None] / (1 + lean * _RADII[:, None] * uphill)
        filled = _clean_sectors((light(radii) - plate) / (disc - plate), float(ellipse.radii[0]))
        if filled is not None:
            return _NUMBERS.get(_least_rotation(int(filled @ 2 ** np.arange(SECTORS)[::-1])))
    return None


def _clean_sectors(shares: Floats, radius_px: float) -> Bools | None:
    """Which sectors are filled, if every sample is plainly one or the other and edges lie where they must."""
    gap, ring, margin = shares[0], shares[1:-1], shares[-1]

    def spill(radii: float) -> float:
        """What blur may carry from an edge this far away."""
        return math.erfc(radii * radius_px / _BLUR_PX / math.sqrt(2))

    if gap.max() > _MOST_BLANK + 1.5 * spill(0.6):
        return None
    turns = np.array([np.roll(ring[1], -turn).reshape(SECTORS, _STEPS) for turn in range(_STEPS)])
    turn = int(turns.var(2).sum(1).argmin())
    ring, margin = np.roll(ring, -turn, axis=1), np.roll(margin, -turn)
    filled = np.median(turns[turn], axis=1) > (_MOST_BLANK + _LEAST_FILLED) / 2
    expected = np.repeat(filled, _STEPS)
    step = _RADII[2] * 2 * np.pi / len(expected)
    reach = int(np.clip(np.ceil(2 * _BLUR_PX / radius_px / step), 2, _STEPS // 2 - 1))
    core = (np.roll(expected, reach) == expected) & (np.roll(expected, -reach) == expected)
    blank, full = ring[:, core & ~expected], ring[:, core & expected]
    is_clean = (
        np.all(abs(blank) < _MOST_BLANK + spill(reach * step))
        and np.all(full > _LEAST_FILLED - spill(0.35) / 4)
        and np.all(margin[core & expected] < _MOST_MARGIN + spill(0.3) / 2)
    )
    return filled if is_clean else None
