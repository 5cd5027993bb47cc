"""Which trigger each new shot on a card answers. Pure.

On a live rig there is one new shot and one open trigger, and the camera's clock does not matter. After an
outage there are many of each, mixed with backup-timer shots, and that clock is the evidence. It is known
from the last visit and from this one, and may have drifted or jumped in between.
"""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from typing import NamedTuple

# A card stores times to two seconds and the controller to one, and each clock is read to a second.
TOLERANCE_S = 4.5
# Camera crystals are good to some 70 ppm in the cold.
_DRIFT = 1e-4
# Backup timers fire a minute or more from the shared trigger; a wider match could take their shots.
_WIDEST_TOLERANCE_S = 25.0
# A file can reach the card this long after its exposure.
LATE_FILE_S = 30.0
# A trigger this recent is the one that the visit was made for.
LIVE_S = 120.0
# If the card was last seen longer ago, its newest shot need not be the live trigger's.
_SHORT_WINDOW_S = 3600.0
_FIT_SAMPLE, _ZONE_SAMPLE = 12, 200
# Among more pairs of shot and trigger than this, some offset fits one more than the others by chance.
_FEW_PAIRS = 12
_LEAST_RHYTHM, _RHYTHM_WITHIN_S = 3, 12 * 3600.0
_ZONE_STEP_S = 1800.0
_ZONES_S = [_ZONE_STEP_S * half_hours for half_hours in range(-24, 29)]


@dataclass(frozen=True)
class Fix:
    """At the true time `at`, the camera's clock was `ahead` by so many seconds."""

    at: float
    ahead: float


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """The shots were taken between `after` (None for a card never seen before) and `until`."""

    after: float | None
    until: float
    earlier: Fix | None = None
    present: Fix | None = None
    calibrated: bool = False  # whether a matched shot has ever borne out the clock that the camera reports
    seen_before: int = 0  # so many of the first shots were on the card at an earlier visit

    def holds(self, time: float) -> bool:
        return (self.after is None or time >= self.after - LATE_FILE_S) and time <= self.until + TOLERANCE_S

    @property
    def is_steady(self) -> bool:
        if self.earlier is None or self.present is None:
            return False
        allowed = TOLERANCE_S + _DRIFT * abs(self.present.at - self.earlier.at)
        return abs(self.present.ahead - self.earlier.ahead) <= allowed


@dataclass(frozen=True)
class Estimate:
    """A true time, give or take."""

    time: float
    tolerance: float = TOLERANCE_S
    other: float | None = None  # if the camera's clock jumped on this shot's other side


@dataclass(frozen=True)
class Placement:
    """For each shot, the index of its trigger if it has one, and its true time by the camera's clock."""

    triggers: dict[int, int]
    times: list[Estimate]


class Doubtful(NamedTuple):
    """A shot from between two visits, whose card's `times` for it may be in another zone."""

    shot: str
    after: float
    until: float
    times: list[float]


def place(shots: Sequence[float], triggers: Sequence[float], evidence: Evidence) -> Placement:
    """`shots` are camera times in the card's order. `triggers` are the unanswered ones' times, sorted."""
    if present := _fix_by_rhythm(shots, triggers, evidence):
        evidence = replace(evidence, present=present, calibrated=True)
    estimates = _estimates(shots, triggers, evidence)
    matches = align(estimates, triggers)
    if evidence.after is None and matches:
        # A clock that puts the card's newest shot in the future fits daily triggers only by being days off.
        matches = _in_runs(shots, triggers, matches) if evidence.holds(estimates[-1].time) else {}
    is_known = evidence.calibrated or (evidence.present is None and evidence.earlier is not None)
    unexplained = [
        index
        for index, estimate in enumerate(estimates)
        if index not in matches and not (is_known and evidence.holds(estimate.time))
    ]
    fitted = _by_pattern(shots, unexplained, triggers, matches, evidence)
    matches |= _in_runs(shots, triggers, fitted) if evidence.after is None else fitted
    matches |= _by_arrival(estimates, triggers, matches, evidence)
    return Placement(matches, estimates)


def find_zone(shots: Sequence[float], triggers: Sequence[float], evidence: Evidence) -> float:
    """How far file times are ahead of the clock that the camera reports, while no match has yet shown it."""
    if evidence.calibrated or evidence.present is None or evidence.after is None:
        return 0.0
    present, shots = evidence.present, shots[-_ZONE_SAMPLE:]

    def score(zone: float) -> tuple[int, int, float]:
        estimates = [_from_fix(shot - zone, present) for shot in shots]
        held = sum(evidence.holds(one.time) for one in estimates)
        return held, sum(_has_trigger(one, triggers) for one in estimates), -abs(zone)

    return max(_ZONES_S, key=score) if shots else 0.0


def find_shift(shots: Sequence[float], triggers: Sequence[float], evidence: Evidence, seen: float) -> float:
    """How far a known camera's new file times have moved. Its old files' were `seen` to move by so much.

    New files may have moved with those, or back again. Any other zone has to fit most of several shots, since
    among so many one will bring a backup timer's shot to some trigger.
    """
    shots = shots[-_ZONE_SAMPLE:]

    @cache
    def score(shift: float) -> tuple[int, int]:
        estimates = _estimates([shot - shift for shot in shots], triggers, evidence)
        return sum(evidence.holds(one.time) for one in estimates), len(align(estimates, triggers))

    likely = max((0.0, seen, -seen), key=score)
    most = min(len(shots), len(triggers))
    if most < 2 or score(likely)[1] == most:
        return likely
    rival, best = sorted(_ZONES_S, key=score)[-2:]
    held, matched = score(best)
    is_clear = held == len(shots) and matched >= max(2, len(shots) / 2) and score(best) > score(rival)
    return best if is_clear and score(best) > score(likely) else likely


def match_in_any_zone(shots: Sequence[Doubtful], triggers: Sequence[float]) -> dict[int, int]:
    """Minutes and seconds outlast any change of zone. A pair counts if neither has another that fits."""
    pairs = [
        (index, trigger)
        for index, shot in enumerate(shots)
        for trigger, time in enumerate(triggers)
        if shot.after - LATE_FILE_S <= time <= shot.until + TOLERANCE_S
        and any(abs(math.remainder(one - time, _ZONE_STEP_S)) <= TOLERANCE_S for one in shot.times)
    ]
    of_shot, of_trigger = (Counter(pair[side] for pair in pairs) for side in (0, 1))
    return {shot: trigger for shot, trigger in pairs if of_shot[shot] == of_trigger[trigger] == 1}


def align(
    shots: Sequence[Estimate], triggers: Sequence[float], *, either_side: bool = False
) -> dict[int, int]:
    """The most pairs within tolerance that keep the order of both, and of those the closest.

    With `either_side`, a shot may also match by its `other` time, and the order of the shots is as given.
    """
    order = sorted(range(len(shots)), key=lambda index: index if either_side else shots[index].time)
    # For each trigger, the best chain that ends on it: its pairs, its error negated, and a linked list.
    ending: dict[int, tuple[int, float, _Chain | None]] = {}
    for index in order:
        shot = shots[index]
        misfits = {
            trigger: abs(time - triggers[trigger]) + penalty
            for time, penalty in ((shot.other if either_side else None, shot.tolerance), (shot.time, 0.0))
            if time is not None
            for trigger in range(
                bisect_left(triggers, time - shot.tolerance), bisect_right(triggers, time + shot.tolerance)
            )
        }
        # Downwards, so that a shot never builds on a chain that it has itself just extended.
        for trigger in sorted(misfits, reverse=True):
            before = (chain for end, chain in ending.items() if end < trigger)
            count, error, rest = max(before, key=lambda chain: chain[:2], default=(0, 0.0, None))
            chain = count + 1, error - misfits[trigger], _Chain(index, trigger, rest)
            if trigger not in ending or chain[:2] > ending[trigger][:2]:
                ending[trigger] = chain
    link = max(ending.values(), key=lambda chain: chain[:2], default=(0, 0.0, None))[2]
    matches = {}
    while link:
        matches[link.shot], link = link.trigger, link.rest
    return matches


@dataclass(frozen=True)
class _Chain:
    shot: int
    trigger: int
    rest: "_Chain | None"


def _from_fix(shot: float, fix: Fix) -> Estimate:
    time = shot - fix.ahead
    return Estimate(time, min(TOLERANCE_S + _DRIFT * abs(time - fix.at), _WIDEST_TOLERANCE_S))


def _has_trigger(estimate: Estimate, triggers: Sequence[float]) -> bool:
    first = bisect_left(triggers, estimate.time - estimate.tolerance)
    return first < len(triggers) and triggers[first] <= estimate.time + estimate.tolerance


def _estimates(shots: Sequence[float], triggers: Sequence[float], evidence: Evidence) -> list[Estimate]:
    earlier, present = evidence.earlier, evidence.present
    if earlier is None or present is None:
        fix = earlier or present or Fix(evidence.until, 0.0)
        return [_from_fix(shot, fix) for shot in shots]
    old, new = ([_from_fix(shot, fix) for shot in shots] for fix in (earlier, present))
    if evidence.is_steady:
        span = max(present.at - earlier.at, 1.0)
        shares = [min(max((one.time - earlier.at) / span, 0.0), 1.0) for one in old]
        return [
            Estimate(a.time + share * (b.time - a.time), min(a.tolerance, b.tolerance))
            for a, b, share in zip(old, new, shares, strict=True)
        ]

    # The clock jumped between two of the shots. Take the place that explains the most.
    def running_score(estimates: list[Estimate]) -> list[int]:
        scores = (2 * evidence.holds(one.time) + _has_trigger(one, triggers) for one in estimates)
        return list(accumulate(scores, initial=0))

    before, after = running_score(old), running_score(new)
    splits = [k for k in range(len(shots) + 1) if k in (0, len(shots)) or old[k - 1].time < new[k].time]
    split = max(splits, key=lambda k: before[k] + after[-1] - after[k])
    sides = zip(old[:split] + new[split:], new[:split] + old[split:], strict=True)
    return [replace(one, other=other.time if evidence.holds(other.time) else None) for one, other in sides]


def _fix_by_rhythm(shots: Sequence[float], triggers: Sequence[float], evidence: Evidence) -> Fix | None:
    """For a camera that does not tell its clock: a jump, if the intervals of its newest shots show one."""
    if evidence.present or not (earlier := evidence.earlier):
        return None
    # Within hours of each other, so that they are not the backup timer's, which fit any daily triggers.
    newest = [shot for shot in shots[-_FIT_SAMPLE:] if abs(shots[-1] - shot) < _RHYTHM_WITHIN_S]

    def fitting(ahead: float) -> int:
        """How many in a row fit, from the newest back. One may be the backup timer's."""
        times = (Estimate(shot - ahead) for shot in reversed(newest))
        fits = [evidence.holds(one.time) and _has_trigger(one, triggers) for one in times]
        misfits = [index for index, fit in enumerate(fits) if not fit]
        return sum(fits[: misfits[1] if len(misfits) > 1 else None])

    if len(newest) < _LEAST_RHYTHM or fitting(earlier.ahead) >= len(newest) - 1:
        return None
    scores = {shot - time: fitting(shot - time) for shot in newest[-2:] for time in triggers}
    best = max(scores, key=scores.__getitem__, default=earlier.ahead)
    rivals = [score for ahead, score in scores.items() if abs(ahead - best) > _WIDEST_TOLERANCE_S]
    is_clear = scores.get(best, 0) >= max(
        _LEAST_RHYTHM, max(rivals, default=0) + 1, fitting(earlier.ahead) + 2
    )
    return Fix(evidence.until, best) if is_clear else None


def _in_runs(shots: Sequence[float], triggers: Sequence[float], matches: dict[int, int]) -> dict[int, int]:
    """On a card never seen before, any stretch may have another clock, and some shots will fit by chance.

    Neighbours that keep their triggers' intervals do not. One shot between two may be the backup timer's.
    """
    runs: list[list[int]] = []
    for shot in sorted(matches):
        last = runs[-1][-1] if runs else shot
        interval = triggers[matches[shot]] - triggers[matches[last]]
        if (
            0 < shot - last <= 2
            and abs(shots[shot] - shots[last] - interval) <= TOLERANCE_S + _DRIFT * interval
        ):
            runs[-1].append(shot)
        else:
            runs.append([shot])

    def is_newest(run: list[int]) -> bool:
        return run[-1] >= len(shots) - 2 and (len(run) > 1 or matches[run[-1]] == len(triggers) - 1)

    return {
        shot: matches[shot] for run in runs if len(run) >= _LEAST_RHYTHM or is_newest(run) for shot in run
    }


def _by_pattern(
    shots: Sequence[float],
    loose: list[int],
    triggers: Sequence[float],
    matches: dict[int, int],
    evidence: Evidence,
) -> dict[int, int]:
    """With the clock unknown: the one offset at which the shots' intervals are the triggers'."""
    free = sorted(set(range(len(triggers))) - set(matches.values()))
    times, loose = [triggers[index] for index in free], loose[-_ZONE_SAMPLE:]
    scores, margin = {}, 1 if len(loose) * len(free) <= _FEW_PAIRS else 2
    for ahead in {shots[index] - time for index in loose[-_FIT_SAMPLE:] for time in times[-_FIT_SAMPLE:]}:
        fix = Fix(shots[loose[-1]] - ahead, ahead)
        estimates = [_from_fix(shots[index], fix) for index in loose]
        if all(evidence.holds(estimate.time) for estimate in estimates):
            fitting = sum(_has_trigger(estimate, times) for estimate in estimates)
            scores[fix] = fitting + margin * (fitting > 1 and _is_zone_off(fix, evidence))
    if not scores:
        return {}
    best = max(scores, key=lambda fix: (scores[fix], fix.ahead))
    rivals = (score for fix, score in scores.items() if abs(fix.ahead - best.ahead) > _WIDEST_TOLERANCE_S)
    if scores[best] < max(rivals, default=1) + margin:
        return {}
    pairs = align([_from_fix(shots[index], best) for index in loose], times)
    # Two intervals agree by chance now and then, but no shot answers a trigger out of its turn.
    in_turn = {
        loose[shot]: free[trigger]
        for shot, trigger in pairs.items()
        if all((loose[shot] < other) == (free[trigger] < its) for other, its in matches.items())
    }
    return in_turn if len(in_turn) > 1 else {}


def _is_zone_off(fix: Fix, evidence: Evidence) -> bool:
    """Whether it differs from a known reading of the camera's clock by a time zone, and nothing else."""
    known = (one for one in (evidence.earlier, evidence.present) if one)
    return any(
        abs(fix.ahead - one.ahead - zone) <= _from_fix(fix.at + one.ahead, one).tolerance
        for one in known
        for zone in _ZONES_S
    )


def _by_arrival(
    estimates: Sequence[Estimate], triggers: Sequence[float], matches: dict[int, int], evidence: Evidence
) -> dict[int, int]:
    """The live rule: the newest shots answer the newest triggers, unless a proven clock says otherwise."""
    last_shot, last_trigger = max(matches, default=-1), max(matches.values(), default=-1)
    is_proven = evidence.calibrated and evidence.is_steady
    is_short = evidence.after is not None and evidence.until - evidence.after < _SHORT_WINDOW_S
    since = max(evidence.until - LIVE_S, (evidence.after or 0) - LATE_FILE_S)
    live = [
        index
        for index in range(last_trigger + 1, len(triggers))
        if since <= triggers[index] <= evidence.until + TOLERANCE_S
    ]
    loose = [
        index
        for index, estimate in enumerate(estimates)
        if index > max(last_shot, evidence.seen_before - 1)
        and (
            (evidence.after is not None and not evidence.holds(estimate.time))
            or (not is_proven and (is_short or estimate.time >= since))
            or any(abs(estimate.time - triggers[one]) <= 2 * TOLERANCE_S for one in live)
        )
    ]
    return dict(zip(reversed(loose), reversed(live), strict=False))
