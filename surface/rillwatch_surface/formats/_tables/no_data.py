"""The numbers that instruments and programs write where they have no value."""

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats

# With either sign: rows of nines, Campbell's 6999 and 7999, and the ends of 16 and 32 bits, whole or scaled.
_CODES = (
    *(99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999),
    *(6999, 7999, 8888, 327.67, 655.35, 3276.7, 3276.8, 6553.5, 32767, 32768, 65535),
    *(2**31 - 1, 2**31, 2**32 - 1),
)
_LEAST_APART, _ZERO_APART = 2.0, 10.0  # a height of 0 is far likelier to be true than one of 999


def is_code(values: Floats) -> Bools:
    """Whether each could be a code. Single precision holds 999.9 only roughly."""
    return np.isin(np.abs(values).round(3), _CODES) | np.isin(np.abs(values), np.array(_CODES, np.float32))


def coded_heights(heights: Floats, *, zero: bool = False, apart: float = 0.0) -> Bools | None:
    """The heights that are codes, since they lie far from all others: ground at 999 m is left alone.

    With `zero`, 0 may be a code too. None if there are none.
    """
    ends = np.array(
        [reduce(heights, axis=None, initial=np.nan) for reduce in (np.fmin.reduce, np.fmax.reduce)]
    )
    if not (is_code(ends).any() or (zero and (ends == 0).any())):
        return None
    suspect = is_code(heights) | (zero & (heights == 0))
    rest = heights[~suspect & np.isfinite(heights)]
    if len(rest):
        low, high = rest.min(), rest.max()
        beyond = np.maximum(low - heights, heights - high)
        least = np.where(heights == 0, _ZERO_APART if high > low else np.inf, _LEAST_APART)
        coded = suspect & (beyond > np.maximum(least, max(apart, (high - low) / 2)))
    else:
        coded = suspect & (heights <= -999)
    return coded if coded.any() else None


def codes_named(values: Floats) -> str:
    return ", ".join(f"{value:.7g}" for value in np.unique(values)[:4])
