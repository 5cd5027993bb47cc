"""Whether control without coordinates fixes a scale, an origin, a direction and the vertical."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.marks import loose_label
from rillwatch_surface.formats._files.reading import some, warn
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import Constraint, Datum

_TILTS = 2  # the vertical has two degrees of freedom
_FLATTEST = 0.001  # a triangle whose two short sides exceed the third by less than this share is a line
_MISCLOSURE_SIGMAS = 6.0
_MOST_REGIONS = 50.0  # a length this many times the region's was written in another unit
_LONGEST_TAPE = 50.0  # metres; in millimetres, no printed triangle is smaller
_LARGEST_TRIANGLE = 5.0  # metres; in centimetres, the same


def respelt(
    constraints: Sequence[Constraint], datum: Datum | None, surveyed: Sequence[str]
) -> tuple[tuple[Constraint, ...], Datum | None]:
    """With one spelling for each label, since a spreadsheet turns 007 into 7."""
    known = dict.fromkeys([*surveyed, *(label for one in constraints for label in one.labels)])

    loose = cache(loose_label)

    def spelt(label: str, among: Collection[str]) -> str:
        alike = [other for other in among if loose(other) == loose(label)]
        return alike[0] if len(alike) == 1 else label

    names = {label: spelt(label, surveyed) for label in known}
    if datum:
        origin, x_axis = (label and spelt(label, known) for label in (datum.origin, datum.x_axis))
        datum = Datum(origin=origin, x_axis=x_axis, level=tuple(spelt(label, known) for label in datum.level))
    return tuple(
        replace(one, labels=tuple(names[label] for label in one.labels)) for one in constraints
    ), datum


def _lengths(constraints: Sequence[Constraint]) -> dict[frozenset[str], Constraint]:
    return {frozenset(c.labels): c for c in constraints if c.kind == "distance" and c.role == "control"}


def _triangles(constraints: Sequence[Constraint]) -> Iterator[list[Constraint]]:
    """The sides of each triangle whose three were measured, the longest last."""
    lengths = _lengths(constraints)
    neighbours: dict[str, set[str]] = {}
    for a, b in lengths:
        neighbours.setdefault(a, set()).add(b)
        neighbours.setdefault(b, set()).add(a)
    for a, b in map(sorted, lengths):
        for c in sorted(label for label in neighbours[a] & neighbours[b] if label > b):
            sides = (lengths[frozenset(pair)] for pair in combinations((a, b, c), 2))
            yield sorted(sides, key=lambda side: side.value)


def _corners(constraints: Sequence[Constraint]) -> list[str]:
    """In counting order."""
    return sorted(
        {label for one in constraints for label in one.labels}, key=lambda label: (len(label), label)
    )


def check_lengths(path: Path, constraints: Sequence[Constraint], region: Polygon | None) -> None:
    """Refuse lengths that give no scale, or one that cannot be right."""
    lengths = [one.value for one in _lengths(constraints).values()]
    if not lengths:
        is_given = path.exists() or any(one.kind == "distance" for one in constraints)
        cause = "has no control length" if is_given else "the file is missing"
        raise InputError(path, f"{cause}, so the scale is not fixed. Give at least one, as from,to,length")
    if region and min(lengths) > _MOST_REGIONS * np.ptp(region, axis=0).max():
        raise InputError(
            path, "the lengths dwarf the region, so they look like millimetres. Give both in metres"
        )
    if min(lengths) > max(_LONGEST_TAPE, 5 * np.ptp(region, axis=0).max() if region else 0):
        raise InputError(
            path,
            f"lengths of {min(lengths):g} and more look like millimetres. Give them in metres, "
            "or write mm after "
            "them. If the plot is that large, give its region in site.toml",
        )
    if not region and min(lengths) > _LARGEST_TRIANGLE and len(lengths) <= 3:
        warn(
            path, f"the shortest length is {min(lengths):g} m. If centimetres were meant, write cm after each"
        )
    if len(_lengths(constraints)) > 3:  # among more, the adjustment finds the wrong one
        return
    for sides in _triangles(constraints):
        a, b, c = (side.value for side in sides)
        if c - a - b > _MISCLOSURE_SIGMAS * np.linalg.norm([side.sigma for side in sides]):
            raise InputError(
                path,
                f"no triangle has the sides {a:g}, {b:g} and {c:g} (targets {', '.join(_corners(sides))})"
                + ". Are some in millimetres and others in metres?" * (c > _MOST_REGIONS * a),
            )


def _tilts_fixed(level: Sequence[str], constraints: Sequence[Constraint]) -> int:
    """Each height tie between targets that were not yet tied fixes one tilt, and a plumb line both."""
    control = [one for one in constraints if one.role == "control"]
    if any(one.kind == "plumb" for one in control):
        return _TILTS
    groups: list[set[str]] = []
    for labels in (level, *(one.labels for one in control if one.kind in ("level", "height"))):
        joined = set(labels).union(*(group for group in groups if group & set(labels)))
        groups = [*(group for group in groups if not group & joined), joined]
    lines = [
        set(_corners(sides))
        for sides in _triangles(control)
        if sides[0].value + sides[1].value < (1 + _FLATTEST) * sides[2].value
    ]
    return sum(len(group) - 1 - (group in lines) for group in groups if group)


def _check_names(settings: Path, datum: Datum, measured: Sequence[str], marked: Collection[str]) -> None:
    """A coded target needs no length and no mark, but a slip of the finger looks just the same."""
    findable = {loose_label(label) for label in (*marked, *measured)}
    for label in dict.fromkeys(filter(None, (datum.origin, datum.x_axis, *datum.level))):
        if loose_label(label) in findable:
            continue
        unknown = f"the datum names '{label[:40]}', but the lengths only join {some(measured)}"
        if not label.isdecimal():
            raise InputError(settings, unknown)
        warn(settings, f"{unknown}. It must be a coded target that the photos show")


def fixed_datum(
    settings: Path,
    tape: Path,
    datum: Datum | None,
    constraints: Sequence[Constraint],
    marked: Collection[str],
) -> Datum:
    """The datum with what is obvious filled in. A `level` that is not empty holds the origin."""
    control = [one for one in constraints if one.role == "control"]
    corners = _corners(control)
    is_triangle = len(corners) == 3 and any(_triangles(control))
    if datum is None and is_triangle:
        datum = Datum(origin=corners[0], x_axis=corners[1])
    datum = datum or Datum()
    origin, x_axis, level = datum.origin, datum.x_axis, datum.level
    _check_names(settings, datum, _corners(constraints), marked)
    if is_triangle and not level and all(one.kind in ("distance", "right angle") for one in control):
        warn(tape, f"no targets are named as level, so the triangle {', '.join(corners)} is taken as level")
        level = tuple(corners)
    if level and origin and origin not in level:
        level = (origin, *level)
    if level and x_axis and x_axis not in level and _tilts_fixed(level, control) < _TILTS:
        level = (*level, x_axis)  # it lies on the x axis itself, and not just in that direction
    missing = []
    if origin is None:
        missing.append("origin, the target at (0, 0, 0)")
    if x_axis is None or x_axis == origin:
        missing.append("x_axis, another target than the origin, in the direction of +x")
    if _tilts_fixed(level, control) < _TILTS:
        missing.append(
            "level, three targets at z = 0 that are not on one line "
            "(a plumb line or two height differences in constraints.csv also give the vertical)"
        )
    if missing:
        raise InputError(settings, f"the datum is not fixed. Under [datum], give {'; and '.join(missing)}")
    if any(one.kind == "plumb" and {origin, x_axis} == set(one.labels) for one in control):
        raise InputError(
            settings, "the datum is not fixed: x_axis is plumb with the origin, so it gives no direction"
        )
    return Datum(origin=origin, x_axis=x_axis, level=level)
