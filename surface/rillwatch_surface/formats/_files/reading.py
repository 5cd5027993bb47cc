"""What each reader understood of its file, and what it doubts, as data."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

_log = logging.getLogger("rillwatch_surface.readings")
_collecting: ContextVar[tuple[list["Reading"], ...]] = ContextVar("collecting", default=())


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How one file was read: `count` of `kind`, such as 6 targets.

    `columns` has the heading that each quantity was taken from, and `units` the unit that it was taken to
    be in. `zone` is that of its times, and `crs` that of its coordinates.
    """

    file: str
    format: str = ""
    kind: str = ""
    count: int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    zone: str | None = None
    crs: str | None = None
    warnings: tuple[str, ...] = ()

    @property
    def summary(self) -> str:
        """All but the warnings, in one line."""
        what = self.kind if self.count is None else f"{self.count:,} {self.kind}"
        quantities = (
            name
            + (f" from '{self.columns[name]}'" if name in self.columns else "")
            + (f" in {self.units[name]}" if name in self.units else "")
            for name in {**self.columns, **self.units}
        )
        parts = self.format, what, ", ".join(quantities), self.zone and f"times in {self.zone}", self.crs
        return "; ".join(filter(None, parts))


@contextmanager
def readings() -> Iterator[list[Reading]]:
    """A list that gains a `Reading` for each file that this thread reads within the block.

    with readings() as read:
        rain = read_rain("gauge.csv")
    read[0].units, read[0].warnings
    """
    found: list[Reading] = []
    token = _collecting.set((*_collecting.get(), found))
    try:
        yield found
    finally:
        _collecting.reset(token)


def _amend(file: object, warnings: tuple[str, ...], facts: Mapping[str, Any]) -> None:
    for found in _collecting.get():
        at = next((n for n, one in enumerate(found) if one.file == str(file)), len(found))
        old = found[at] if at < len(found) else Reading(file=str(file))
        found[at : at + 1] = [replace(old, warnings=tuple(dict.fromkeys(old.warnings + warnings)), **facts)]


def warn(file: object, doubt: str) -> None:
    _log.warning("%s: %s", file, doubt)
    _amend(file, (doubt,), {})


def understood(file: object, *, logged: bool = True, **facts: Any) -> None:
    """`facts` are fields of `Reading`. They are logged at the level DEBUG."""
    if logged:
        _log.debug("%s: %s", file, Reading(file=str(file), **facts).summary)
    _amend(file, (), facts)


def some(names: Sequence[object], most: int = 6) -> str:
    """The first few of a list, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(str(name)[:40] for name in names[:most]) + more
