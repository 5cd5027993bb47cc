"""Follows the offset between two clocks from one pair of photos to the next.

A Kalman filter holds the offset and its drift. A track's score is the log-likelihood ratio of
"these photos answer the same triggers" against chance, and the track ends where that score peaks.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from math import log, pi, sqrt

from rillwatch_surface.grouping._clock import DAY, HOUR, LONGEST_PAUSE

_DRIFT_SIGMA = 10.0  # s/day between two cameras, before anything is known
_OFFSET_WANDER = 0.2**2  # s² a day, and
_DRIFT_WANDER = 0.15**2  # (s/day)² a day: quartz follows the weather
_ANSWERED = 0.7  # the share of one camera's photos that the other shares, backup shots counted in
_CHANCE_SPACING = 120.0  # seconds between unrelated photos in a storm or beside a backup timer
_ALONE = HOUR  # a photo with no neighbour this near is hardly met by chance
_MISS = log(1 - _ANSWERED)
_ABSENCE = -0.3  # a miss while the other camera took nothing at all says little
_LONE_MISS = -4.0  # two lone photos that narrowly miss each other come from two timers
_NARROW = 30.0
_MOST_GAIN = 3.5  # however lone two photos are, timers may have brought them together
_GIVE_UP = 20.0  # how far the score may fall from its peak
_SETTLED = 12  # matches after which the drift is known well enough to turn back with

Pair = tuple[int, int]


@dataclass(frozen=True)
class Track:
    pairs: Sequence[Pair]  # indices into the two clocks, rising
    score: float


@dataclass(frozen=True)
class Course:
    """Two clocks' times, which of them other tracks have taken, and the scatter of a true match."""

    first: Sequence[float]
    second: Sequence[float]
    first_taken: bytearray
    second_taken: bytearray
    jitter: float


def _extend(
    course: Course, seed: Pair, step: int, drift: tuple[float, float]
) -> tuple[Track, tuple[float, float]]:
    """The best run of matches to one side of a seed, and the drift with its variance near that seed."""
    first, second, noise, last = course.first, course.second, course.jitter**2, len(course.second) - 1
    i, j = seed
    matched = i
    time, offset = first[i], second[j] - first[i]
    rate, offset_var, cross, rate_var = drift[0], noise, 0.0, drift[1]
    pairs: list[Pair] = []
    score, peak, kept = 0.0, 0.0, 0
    while score > peak - _GIVE_UP and 0 <= (i := i + step) < len(first) and not course.first_taken[i]:
        if abs(first[i] - time) > LONGEST_PAUSE:
            break
        days = (first[i] - time) / DAY
        expected = first[i] + offset + rate * days
        k = min(bisect_left(second, expected), last)
        if k and expected - second[k - 1] < second[k] - expected:
            k -= 1
        error = second[k] - expected
        if abs(error) > _ALONE:
            score += _ABSENCE
            continue
        if course.second_taken[k]:
            break
        wander = _DRIFT_WANDER * abs(days)
        ahead = offset_var + days * (2 * cross + days * (rate_var + wander / 3)) + _OFFSET_WANDER * abs(days)
        spread = ahead + noise
        crowded = (k and second[k] - second[k - 1] < _ALONE) or (
            k < last and second[k + 1] - second[k] < _ALONE
        )
        chance = _CHANCE_SPACING if crowded else _ALONE
        gain = min(log(_ANSWERED * chance / sqrt(2 * pi * spread)), _MOST_GAIN) - error * error / spread / 2
        # Of two photos in quick succession, the nearer one is the match.
        rival = 0 <= i + step < len(first) and abs(error - (first[i + step] - first[i])) < abs(error)
        if gain < _MISS or rival or (k - j) * step <= 0:
            if not crowded and abs(error) < _NARROW and not rival:
                score += _LONE_MISS
            else:  # one spare photo between two matches is what a backup timer leaves
                score += _ABSENCE if i - step == matched else _MISS
            continue
        cross += days * (rate_var + wander / 2)
        offset += rate * days + ahead / spread * error
        rate += cross / spread * error
        rate_var += wander - cross * cross / spread
        offset_var, cross = ahead * noise / spread, cross * noise / spread
        matched, time, j, score = i, first[i], k, score + gain
        pairs.append((i, j))
        if score > peak:
            peak, kept = score, len(pairs)
            if kept <= _SETTLED:
                drift = rate, rate_var
    return Track(pairs[:kept], peak), drift


def grow(course: Course, seed: Pair) -> Track:
    """The track through a pair of photos that are supposed to answer one trigger."""
    later, drift = _extend(course, seed, 1, (0.0, _DRIFT_SIGMA**2))
    earlier, _ = _extend(course, seed, -1, drift)
    return Track([*reversed(earlier.pairs), seed, *later.pairs], earlier.score + later.score)
