"""Running totals: telling them from depths, and finding the rain in them."""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import pairwise
from typing import Literal

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats, Ints

RainKind = Literal["depths", "totals"]

_HOUR, _DAY = 3600.0, 86400.0
_SURE_RISES = 5  # depths do not rise this often without ever falling
_RISES_PER_RESET = 10
_DIP = 0.1  # of the level, or half that of the highest: a smaller fall is noise
_LONG_STAY_S, _LONG_STAY_ROWS = 3 * _HOUR, 5
_EVAPORATED_MM = 0.5
_FULL_MM = 20.0  # a total that returns to this level in one step was never gone
_ONE_TIP_MM = 0.3


def _usual_step(seconds: Floats) -> float:
    return float(np.median(np.diff(seconds))) if len(seconds) > 1 else 0.0


def _falls(values: Floats) -> tuple[Bools, Bools]:
    """For each step, whether it is a dip, and whether it is a larger fall."""
    drop = -np.diff(values)
    is_small = (drop <= _DIP * values[:-1]) | ((drop <= _DIP / 2 * values.max()) & (values[1:] > 0))
    return (drop > 0) & is_small, (drop > 0) & ~is_small


def _crosses(seconds: Floats, moment: float | Floats) -> Bools:
    """For each step, whether the time of day of `moment` lies within it."""
    return (seconds[1:] - moment) // _DAY > (seconds[:-1] - moment) // _DAY


def _daily_moment(seconds: Floats, values: Floats, zone: tzinfo) -> float | None:
    """A moment at whose time of day the values start anew, give or take the hour of summer time."""
    steps = np.flatnonzero(_falls(values)[1])
    if not len(steps) or _usual_step(seconds) > _DAY / 4:
        return None
    narrowest = steps[np.argmin(seconds[steps + 1] - seconds[steps])]
    moment = float(seconds[narrowest] + seconds[narrowest + 1]) / 2
    days = np.ceil((seconds[steps] - _HOUR - moment) / _DAY)
    fitting = moment + days * _DAY <= seconds[steps + 1] + _HOUR
    if len(np.unique(days[fitting])) > 1:
        return (
            moment if fitting.mean() >= 0.9 and len(np.unique(days[fitting])) >= 0.9 * fitting.sum() else None
        )
    midnight = datetime.fromtimestamp(seconds[narrowest + 1], zone).replace(hour=0, minute=0, second=0)
    return moment if len(steps) == 1 and midnight.timestamp() >= seconds[narrowest] else None


def kind_by_values(seconds: Floats, values: Floats, zone: tzinfo) -> RainKind | None:
    """None if they fit both readings.

    Rain stops within hours, while a total keeps what has fallen, and falls only by a hair or to nothing.
    """
    steps, (dips, falls) = np.diff(values), _falls(values)
    rises, resets = int(np.sum(steps > 0)), falls & (values[1:] < values[:-1] / 2)
    if not values.any():
        return "depths"
    if rises >= _SURE_RISES and np.sum(steps < 0) * _RISES_PER_RESET < rises:
        return "totals"
    sound = ~glitches(seconds, values, zone) if values[0] > 1 else np.ones(len(values), bool)
    if not sound.all() and not _falls(values[sound])[1].any():
        return kind_by_values(seconds[sound], values[sound], zone)
    # How long each risen millimetre stays in the column.
    stay_rows = values.sum() / (values[0] + steps[steps > 0].sum())
    stay_s = stay_rows * _usual_step(seconds)
    stays = stay_rows >= _LONG_STAY_ROWS and stay_s > _LONG_STAY_S
    moment = _daily_moment(seconds, values, zone)
    if moment is not None and np.any((steps >= 0) & (values[:-1] > 0)):
        # A day's depth that was spread over its rows changes only when the day does.
        is_spread = not np.any((steps > 0) & ~_crosses(seconds, moment))
        return None if is_spread or not stays else "totals"
    if not falls.any():
        holds, gained = np.sum((steps == 0) & (values[1:] > 0)), values[-1] - values[0]
        if rises >= 3 and holds >= 3 and dips.any() and gained > 5 * -steps[dips].sum():
            return "totals"
        if stays and rises and (dips.any() or values[0] > 0 or len(np.unique(values)) > 2):
            return "totals"
        return None if rises or stays or (dips.any() and len(values) > 2) else "depths"
    if stays and stay_s >= 4 * _LONG_STAY_S and (falls == resets).all() and len(np.unique(values)) > 2:
        spread = len(np.unique((seconds[1:][steps != 0] % _DAY).round())) == 1
        return None if spread else "totals"
    # The longest time for which one value is held. A tip in each row may be drizzle.
    edges = np.concatenate([[0], np.flatnonzero(steps) + 1, [len(values)]])
    rows, level = np.diff(edges), values[edges[:-1]]
    long_s = np.where(level > _ONE_TIP_MM, _LONG_STAY_S, 3 * _LONG_STAY_S)
    is_held = np.any((level > 0) & (rows >= _LONG_STAY_ROWS) & (rows * _usual_step(seconds) > long_s))
    never_eases = np.sum((steps > 0) & (values[:-1] > 0)) >= _SURE_RISES - 1 and not dips.any()
    is_like_totals = (is_held or never_eases) and (falls == resets).all()
    return None if is_like_totals or (stays and stay_s >= 2 * _LONG_STAY_S) else "depths"


def glitches(seconds: Floats, totals: Floats, zone: tzinfo) -> Bools:
    """The rows in which a total left its level, and then came back to it: a dropout to zero, or a spike."""
    wrong, steps = np.zeros(len(totals), bool), np.diff(totals)
    moment = _daily_moment(seconds, totals, zone)
    is_daily = moment is not None and np.sum(_falls(totals)[1]) > 1
    changes = np.flatnonzero(steps)
    for away, back in pairwise(changes):
        before, during, after = totals[away], totals[away + 1], totals[back + 1]
        around = np.array([seconds[away] - _HOUR, seconds[back + 1] + _HOUR])
        at_reset = moment is not None and (is_daily or before < _FULL_MM) and _crosses(around, moment)[0]
        if wrong[away] or at_reset or not 0 < (1 - _DIP) * before <= after <= (1 + _DIP) * before + 1:
            continue
        is_short = back - away <= 2
        dropout = during < before / 2 and (is_short or before >= _FULL_MM)
        wrong[away + 1 : back + 1] = dropout or (is_short and during > (1 + 2 * _DIP) * after + 1)
    return wrong


def _daily_restarts(seconds: Floats, totals: Floats, moment: float) -> Bools:
    """The steps at which a daily total began anew, also where new rain hides that.

    The hour is taken from the nearest plain fall, since it may follow summer time.
    """
    steps, step_s = np.diff(totals), np.diff(seconds)
    at = _crosses(seconds, moment)
    if np.sum(at & (steps == 0) & (totals[1:] > 0)) >= np.sum(_falls(totals)[1]):
        return np.zeros(len(steps), bool)  # it keeps its value over most nights: a total of weeks or months
    usual = _usual_step(seconds)
    plain = np.flatnonzero(_falls(totals)[1] & (step_s <= 1.5 * usual))
    if not len(plain) or np.mean(np.abs(step_s - usual) <= 0.01 * usual) < 0.5:
        return step_s > _DAY
    middles = (seconds[plain] + seconds[plain + 1]) / 2
    nearest = middles[np.searchsorted((middles[1:] + middles[:-1]) / 2, seconds[1:])]
    beside_a_fall = np.abs(seconds[1:] - step_s / 2 - nearest) <= 2 * _HOUR
    clocks, later = (middles - moment + _DAY / 2) % _DAY, np.searchsorted(middles, seconds[1:])
    is_steady = np.abs(clocks[(later - 1).clip(0)] - clocks[later.clip(max=len(clocks) - 1)]) < usual / 2
    is_steady &= (np.ptp(clocks) < usual / 2) | (later < len(clocks))
    hidden = _crosses(seconds, nearest) & ~beside_a_fall & ((steps != 0) | is_steady)
    # Beside the largest total, a real reset may look like a dip.
    is_near = np.abs((seconds[1:] - step_s / 2 - moment + _DAY / 2) % _DAY - _DAY / 2) <= _HOUR + usual / 2
    return hidden | (is_near & (-steps > _DIP * totals[:-1]))


def _highest_yet(seconds: Floats, totals: Floats, lasting: float) -> Floats:
    """The level from which each row's rise counts. A fall of more than `lasting` is followed after a day."""
    high = np.maximum.accumulate(totals)
    if (high - totals).max() <= lasting:
        return np.append(totals[0], high[:-1])
    level, levels = totals[0], np.empty(len(totals))
    firsts: Ints = np.searchsorted(seconds, seconds - _DAY)
    for n, total in enumerate(totals):
        if n and level - totals[n - 1] > lasting:
            level = totals[min(firsts[n], n - 1) : n].max()
        levels[n], level = level, max(level, total)
    return levels


@dataclass(frozen=True)
class Increments:
    """What each row adds to a total, the rows at which it began anew, and what else it did."""

    added: Floats
    restarts: Bools
    is_daily: bool
    dips: int


def increments(seconds: Floats, totals: Floats, zone: tzinfo, mm: float) -> Increments:
    """`mm` is the depth of one unit.

    A small fall is a weighing gauge's noise, and only what rises above it again is rain. After a larger one
    that stops short of half, the gauge was partly emptied.
    """
    dips, falls = _falls(totals)
    restarts = np.append(False, falls & (totals[1:] < totals[:-1] / 2))
    if (moment := _daily_moment(seconds, totals, zone)) is not None:
        daily = _daily_restarts(seconds, totals, moment)
        restarts[1:] |= daily | (falls & (_crosses(seconds, moment) if falls.sum() == 1 else True))
    cuts = np.flatnonzero(restarts | np.append(False, falls & (-np.diff(totals) * mm > 10 * _EVAPORATED_MM)))
    parts = zip(np.split(seconds, cuts), np.split(totals, cuts), strict=True)
    levels = np.concatenate([_highest_yet(times, part, _EVAPORATED_MM / mm) for times, part in parts])
    added = np.where(restarts, totals, (totals - levels).clip(0))
    return Increments(
        added.round(9), restarts, moment is not None, int(np.sum((dips | falls) & ~restarts[1:]))
    )
