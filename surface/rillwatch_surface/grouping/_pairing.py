"""Which photos of two cameras answer the same triggers.

Likely pairs are grown into tracks, and the best tracks share out the two clocks between them.
A backup timer scatters by seconds against a shared trigger, so its tracks lose. A clock that
was set or reset ends one track and begins another.
"""

import heapq
from collections.abc import Iterator, Sequence
from itertools import combinations, product
from math import log, log1p, log2

import numpy as np

from rillwatch_surface.geometry._arrays import Ints
from rillwatch_surface.grouping._clock import DAY, HOUR, LONGEST_PAUSE, Clock
from rillwatch_surface.grouping._track import Course, Pair, Track, grow

# Seconds. The first is a wired trigger with EXIF's whole seconds, the last a slow loop over USB.
_JITTERS = (0.7, 2.0, 6.0, 20.0)
_CLEARLY_BETTER = 1.6  # a wider jitter also takes in backup shots, so it must gain more than those
_CONVINCING = 20.0  # a merit that chance does not reach
_NEAREST = 6  # photos of the other camera tried for each probe
_FIRST_PROBES = 8
_MOST_PROBES = 512
_RHYTHM = 3  # intervals in a row that identify a place in a storm, whatever the clocks say
_USUAL_OFFSET = 300.0  # seconds
# A schedule matches itself a period later about as well, so each doubling of the offset costs a share.
_DISCOUNT, _MOST_DISCOUNT = 0.05, 0.4
_END_PHOTOS = 6  # three days of triggers and backup shots
_START_WEIGHT = 0.8  # cards are emptied together, but a reset camera may have been off for days


def _free(taken: bytearray) -> Ints:
    return np.flatnonzero(np.frombuffer(taken, np.uint8) == 0)


def _spread(indices: Ints, count: int) -> list[int]:
    """Up to `count` of the indices, evenly."""
    if len(indices) <= count:
        return indices.tolist()
    return indices[((np.arange(count) + 0.5) * len(indices) / count).astype(int)].tolist()


def _near_seeds(first: Clock, second: Clock, course: Course, probes: int) -> Iterator[Pair]:
    free = _free(course.second_taken)
    readings = second.readings[free]
    for i in _spread(_free(course.first_taken), probes):
        distance = np.abs(readings - first.readings[i])
        near = np.flatnonzero(distance < DAY / 2)
        yield from ((i, int(j)) for j in free[near[np.argsort(distance[near])[:_NEAREST]]])


def _rhythm_seeds(first: Clock, second: Clock, course: Course, probes: int) -> Iterator[Pair]:
    if min(len(first.intervals), len(second.intervals)) < _RHYTHM:
        return
    own, other = (np.lib.stride_tricks.sliding_window_view(c.intervals, _RHYTHM) for c in (first, second))
    tolerance = 3 * course.jitter
    uneven = (own.max(1) < HOUR) & (np.ptp(own, axis=1) > 4 * tolerance)
    for i in _spread(np.intersect1d(np.flatnonzero(uneven), _free(course.first_taken)), probes):
        alike = np.flatnonzero(np.abs(other[:, 0] - own[i, 0]) < tolerance)
        alike = alike[np.abs(other[alike] - own[i]).max(1) < tolerance]
        if len(alike) <= _NEAREST:
            yield from ((i, int(j)) for j in alike)


def _stretches(clock: Clock, taken: bytearray) -> list[Ints]:
    free = _free(taken)
    cuts = (np.diff(free) > 1) | (clock.intervals[free[:-1]] > LONGEST_PAUSE)
    return [part for part in np.split(free, np.flatnonzero(cuts) + 1) if len(part) > 1]


def _reset_seeds(first: Clock, second: Clock, course: Course) -> Iterator[tuple[Pair, float]]:
    """With no storm to go by, a run from a factory date is laid against an end of what is unmatched."""
    for own in _stretches(first, course.first_taken):
        for other in _stretches(second, course.second_taken):
            if first.unset[own[0]] == second.unset[other[0]]:
                continue
            for end, near, weight in (
                (-1, slice(-_END_PHOTOS, None), 1.0),
                (0, slice(_END_PHOTOS), _START_WEIGHT),
            ):
                offset = second.times[other[end]] - first.times[own[end]]
                for i, j in product(own[near].tolist(), other[near].tolist()):
                    if abs(second.times[j] - first.times[i] - offset) < DAY / 2:
                        yield (i, j), weight


def _merit(first: Clock, second: Clock, track: Track) -> float:
    """A track's score, less what its offset makes unlikely."""
    i, j = track.pairs[len(track.pairs) // 2]
    if first.unset[i] != second.unset[j]:
        return track.score * (1 - _MOST_DISCOUNT)
    offset = abs(first.readings[i] - second.readings[j]) / _USUAL_OFFSET
    return track.score * (1 - min(_MOST_DISCOUNT, _DISCOUNT * log2(1 + offset))) - log1p(
        (offset * _USUAL_OFFSET / HOUR) ** 2
    )


def _candidates(
    first: Clock, second: Clock, course: Course, seeds: list[tuple[Pair, float]]
) -> list[tuple[float, Pair, float, Track]]:
    """A heap of tracks, the best on top, each with its seed and that seed's weight."""
    heap = []
    grown: set[Pair] = set()
    for seed, weight in seeds:
        if seed not in grown and not course.second_taken[seed[1]]:
            track = grow(course, seed)
            grown.update(track.pairs)
            heap.append((-weight * _merit(first, second, track), seed, weight, track))
    heapq.heapify(heap)
    return heap


def _probe_seeds(first: Clock, second: Clock, course: Course, probes: int) -> list[tuple[Pair, float]]:
    return [
        (seed, 1.0) for find in (_rhythm_seeds, _near_seeds) for seed in find(first, second, course, probes)
    ]


def _take_best(
    first: Clock, second: Clock, course: Course, seeds: list[tuple[Pair, float]], fewest: float
) -> Iterator[Pair]:
    """Let tracks of at least `fewest` pairs take their stretch of both clocks, the best first."""
    least_merit = max(2 * log(len(first.times)) - 2, 0.3)  # more photos offer more chance matches
    heap = _candidates(first, second, course, seeds)
    while heap and -heap[0][0] > least_merit:
        _, seed, weight, track = heapq.heappop(heap)
        (i0, j0), (i1, j1) = track.pairs[0], track.pairs[-1]
        if any(course.first_taken[i0 : i1 + 1]) or any(course.second_taken[j0 : j1 + 1]):
            if not course.first_taken[seed[0]] and not course.second_taken[seed[1]]:
                shorter = grow(course, seed)
                if shorter.pairs != track.pairs:
                    heapq.heappush(heap, (-weight * _merit(first, second, shorter), seed, weight, shorter))
        elif len(track.pairs) >= fewest:
            course.first_taken[i0 : i1 + 1] = b"\1" * (i1 + 1 - i0)
            course.second_taken[j0 : j1 + 1] = b"\1" * (j1 + 1 - j0)
            yield from track.pairs


def _empty_course(first: Clock, second: Clock, jitter: float) -> Course:
    return Course(
        first.times, second.times, bytearray(len(first.times)), bytearray(len(second.times)), jitter
    )


def _merits(first: Clock, second: Clock) -> list[float]:
    """How well each jitter explains two clocks."""
    merits = [0.0] * len(_JITTERS)
    for n, jitter in enumerate(_JITTERS):
        course = _empty_course(first, second, jitter)
        seeds = _probe_seeds(first, second, course, _FIRST_PROBES) or list(
            _reset_seeds(first, second, course)
        )
        merits[n] = max([0.0, *(-entry[0] for entry in _candidates(first, second, course, seeds))])
        if merits[n] > max(_CONVINCING, 1.5 * min(len(first.times), len(second.times))):
            break  # most photos are matched, so a wider jitter has too little to gain
    return merits


def _tightest(merits: Sequence[float]) -> int:
    return next(n for n, merit in enumerate(merits) if merit * _CLEARLY_BETTER >= max(merits))


def _pair_up(first: Clock, second: Clock, jitter: float) -> list[Pair]:
    course, probes = _empty_course(first, second, jitter), _FIRST_PROBES
    pairs: list[Pair] = []
    while True:
        # A track shorter than the probes' spacing waits, since a better one there may not have been tried.
        spacing = course.first_taken.count(0) / probes
        is_last = spacing <= 1 or probes >= _MOST_PROBES
        seeds = _probe_seeds(first, second, course, probes)
        pairs += _take_best(first, second, course, seeds, 0 if is_last else spacing)
        if is_last:
            return pairs + list(
                _take_best(first, second, course, list(_reset_seeds(first, second, course)), 0)
            )
        probes *= 4


def pair_up(clocks: Sequence[Clock]) -> dict[Pair, list[Pair]]:
    """For each two clocks, the indices of the photos that were taken together."""
    merits = {(m, n): _merits(clocks[m], clocks[n]) for m, n in combinations(range(len(clocks)), 2)}
    usual = _tightest([sum(own[k] for own in merits.values()) for k in range(len(_JITTERS))])
    matches = {}
    for (m, n), own in merits.items():
        differs = max(own) > _CONVINCING + 2 * _CLEARLY_BETTER * own[usual]  # one camera may be slower
        matches[m, n] = _pair_up(clocks[m], clocks[n], _JITTERS[_tightest(own) if differs else usual])
    return matches
