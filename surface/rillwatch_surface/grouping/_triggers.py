"""From shots to the triggers that they answer. Nothing here touches a file."""

import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from statistics import median

from rillwatch_surface.grouping._clock import HOUR, Clock, Shot, lay_out
from rillwatch_surface.grouping._pairing import pair_up
from rillwatch_surface.grouping._timers import Timer
from rillwatch_surface.grouping._timing import Group, date_groups

_log = logging.getLogger(__name__)

_SITTING_GAP = HOUR / 2  # clocks that were set by hand differ by less
_UNTIED_GAP = 1.25 * HOUR  # with nothing known of the clocks, one of them may be on summer time


def _matched_groups(clocks: Sequence[Clock]) -> list[Group]:
    """Join the matches of all pairs of cameras, first those that most other cameras confirm."""
    shots = [shot for clock in clocks for shot in clock.shots]
    starts = [sum(len(clock.shots) for clock in clocks[:n]) for n in range(len(clocks))]
    links = []
    partners: defaultdict[int, set[int]] = defaultdict(set)
    for (m, n), pairs in pair_up(clocks).items():
        for i, j in pairs:
            a, b = starts[m] + i, starts[n] + j
            links.append((a, b))
            partners[a].add(b)
            partners[b].add(a)

    def doubt(link: tuple[int, int]) -> tuple[int, float]:
        a, b = link
        return -len(partners[a] & partners[b]), abs(shots[a].reading - shots[b].reading)

    groups = [{shot.camera: n} for n, shot in enumerate(shots)]
    for a, b in sorted(links, key=doubt):
        if groups[a].keys().isdisjoint(groups[b]):
            joined = groups[a] | groups[b]
            for member in joined.values():
                groups[member] = joined
    members = (sorted(group.values()) for n, group in enumerate(groups) if n == min(group.values()))
    return [tuple(shots[n] for n in group) for group in members]


def _without_timer_shots(groups: Sequence[Group]) -> list[Group]:
    """Drop backup timers' shots, also where two timers happened to fire together."""
    lone: defaultdict[str, list[float]] = defaultdict(list)
    shared: defaultdict[str, list[float]] = defaultdict(list)
    for group in groups:
        for shot in group:
            (lone if len(group) == 1 else shared)[shot.camera].append(shot.reading)
    timers = {camera: Timer(lone[camera], shared[camera]) for camera in {*lone, *shared}}

    def is_timed(group: Group) -> bool:
        if len(group) == 1:
            return timers[group[0].camera].repeats(group[0].reading)
        # Timers that keep meeting leave few lone shots to know them by, so one of three may go unexplained.
        unexplained = (shot for shot in group if not timers[shot.camera].explains(shot.reading))
        return next(islice(unexplained, len(group) > 2, None), None) is None

    return [group for group in groups if not is_timed(group)]


def _sittings(dated: Sequence[tuple[float, Group]], gap: float) -> Iterator[Sequence[tuple[float, Group]]]:
    start = 0
    for end in range(1, len(dated) + 1):
        if end == len(dated) or dated[end][0] - dated[end - 1][0] > gap:
            yield dated[start:end]
            start = end


def _settle(sitting: Sequence[tuple[float, Group]]) -> list[Group]:
    """The epochs among groups that lie close together, with none other near.

    Where most cameras took just one photo, there was one trigger, whatever the clocks say.
    """
    groups = [group for _, group in sitting]
    counts = Counter(shot.camera for group in groups for shot in group)
    if len(counts) == 1:
        return groups
    if sum(count == 1 for count in counts.values()) * 2 > len(counts):
        middle = median(time for time, _ in sitting)
        joined: dict[str, Shot] = {}
        groups = []
        for _, group in sorted(sitting, key=lambda entry: (-len(entry[1]), abs(entry[0] - middle))):
            if any(shot.camera in joined for shot in group):
                groups.append(group)
            else:
                joined |= {shot.camera: shot for shot in group}
        groups.append(tuple(joined.values()))
    return [group for group in groups if len(group) > 1]


def _settled(groups: Sequence[Group], unset: Collection[Shot]) -> Iterator[Group]:
    tied = {shot.camera for group in groups if len(group) > 1 for shot in group}
    for wide in _sittings(date_groups(groups, unset), _UNTIED_GAP):
        cameras = [shot.camera for _, group in wide for shot in group]
        is_one = len(set(cameras)) == len(cameras) and not tied.issuperset(cameras)
        for sitting in [wide] if is_one else _sittings(wide, _SITTING_GAP):
            yield from _settle(sitting)


def find_triggers(shots: Sequence[Shot]) -> list[tuple[float, Group]]:
    """Each trigger's time on the cameras' median clock, and the shots that answer it, oldest first."""
    clocks = lay_out(shots)
    unset = {shot for clock in clocks for shot, flag in zip(clock.shots, clock.unset, strict=True) if flag}
    for camera, count in sorted(Counter(shot.camera for shot in unset).items()):
        _log.warning(
            "%s: its clock was reset, so %d photos are placed by the rhythm of the triggers alone. "
            "Without a storm among them they may be whole days out",
            camera,
            count,
        )
    groups = _without_timer_shots(_matched_groups(clocks))
    datable = [group for group in groups if len(group) > 1 or group[0] not in unset]
    return date_groups(list(_settled(datable, unset)), unset)
