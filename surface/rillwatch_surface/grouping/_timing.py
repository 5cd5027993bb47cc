"""Gives each group of shots one time, although its cameras' clocks disagree."""

from collections.abc import Collection, Sequence
from statistics import median

from rillwatch_surface.grouping._clock import Shot

Group = tuple[Shot, ...]


def date_groups(groups: Sequence[Group], unset: Collection[Shot]) -> list[tuple[float, Group]]:
    """Each group with the median of all cameras' clocks at that moment, oldest first.

    A camera that missed the trigger counts with the offset that it last had. So a storm's epochs keep
    their order whichever cameras answered, and later photos never change an earlier epoch's time.
    """

    def readings(group: Group) -> dict[str, float]:
        return {shot.camera: shot.reading for shot in [s for s in group if s not in unset] or group}

    offsets: dict[str, float] = {}
    dated = []
    for group in sorted(groups, key=lambda group: median(readings(group).values())):
        seen = readings(group)
        expected = [reading - offsets[camera] for camera, reading in seen.items() if camera in offsets]
        absent = (
            [median(expected) + o for camera, o in offsets.items() if camera not in seen] if expected else []
        )
        time = median([*seen.values(), *absent])
        if len(seen) > 1 and not all(shot in unset for shot in group):
            offsets |= {camera: reading - time for camera, reading in seen.items()}
        dated.append((time, group))
    return sorted(dated, key=lambda entry: entry[0])
