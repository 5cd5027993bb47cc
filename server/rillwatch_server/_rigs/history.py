"""A site's history as a list of entries, each of which can be added, corrected or removed by itself."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic_core import to_json

from rillwatch_server._errors import RefusedError
from rillwatch_surface.formats import check_settings, read_control
from rillwatch_surface.model import Constraint, Datum, Event, Settings, Site, SiteChange, Target
from rillwatch_surface.model._events import EventKind
from rillwatch_surface.model._site import UNDATED, settings_as_json

ChangeKind = Literal["survey", "lens", "removal", "setting"]
Kind = Literal[ChangeKind, EventKind]

_START = datetime.min.replace(tzinfo=UTC)
_USUAL = Settings(name="")
_TABLES = ("engine", "errors")
_NO_ENTRIES = ("name", "tillage", "datum")  # the datum is part of a survey


@dataclass(frozen=True, kw_only=True)
class Control:
    """A survey's targets, its tape measurements and, where it has no coordinates, its datum."""

    targets: tuple[Target, ...]
    constraints: tuple[Constraint, ...]
    datum: Datum | None


@dataclass(frozen=True, kw_only=True)
class Entry:
    """Without a `time` it holds from the start.

    `name` is the camera of a `lens` or a `removal`, or a setting such as `cell` or `engine.least_ncc`.
    `value` is a survey's `Control`, a `Lens`, or a setting's value as JSON has it.
    """

    kind: Kind
    time: datetime | None = None
    end: datetime | None = None
    name: str = ""
    value: Any = None
    text: str = ""
    author: str = ""

    @property
    def id(self) -> str:
        """From its content, so that a page that is out of date cannot change another entry in its place."""
        times = [time and time.astimezone(UTC) for time in (self.time, self.end)]
        content = to_json([self.kind, times, self.name, self.value, self.text])
        # As it comes back from the database, where 1 is 1.0 and zero has no sign.
        stored = json.loads(content, parse_int=float, parse_float=lambda text: float(text) + 0.0)
        return hashlib.sha256(to_json(stored)).hexdigest()[:16]

    @classmethod
    def of_event(cls, event: Event) -> "Entry":
        return cls(**vars(event))


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    own = {key: value for key, value in settings.items() if key not in (*_TABLES, *_NO_ENTRIES)}
    return own | {f"{table}.{key}": one for table in _TABLES for key, one in settings.get(table, {}).items()}


def _nested(name: str, value: object) -> dict[str, Any]:
    table, _, key = name.partition(".")
    return {table: {key: value} if key else value}


def setting_values(settings: Settings) -> dict[str, Any]:
    """Every setting that can be an entry, by name."""
    return _flat(settings_as_json(settings) | {table: asdict(getattr(settings, table)) for table in _TABLES})


DEFAULTS = setting_values(_USUAL)


def setting_value(name: str, given: object, over: Settings) -> Any:
    """As it is stored, from how it was written."""
    checked = check_settings(_nested(name, given), over)
    if name not in DEFAULTS:
        raise RefusedError(f"{name} is no setting that has an entry of its own")
    return setting_values(replace(over, **checked))[name]


def entries_of(site: Site) -> list[Entry]:
    """Oldest first. From the start, only those settings are listed that are not at their defaults."""
    start = {name: one for name, one in setting_values(site.settings).items() if one != DEFAULTS[name]}
    entries = [*_parts(site, site.lenses, start, has_control=True)]
    for change, stage in zip(site.changes, site.stages[1:], strict=True):
        has_control = (change.targets, change.constraints) != (None, None) or "datum" in change.settings
        parts = _parts(stage, change.lenses, _flat(change.settings), has_control=has_control)
        entries += (replace(part, time=change.time, author=change.author) for part in parts)
    tilled = {event.time for event in site.events if event.kind == "tillage"}
    entries += (Entry(kind="tillage", time=time) for time in site.settings.tillage if time not in tilled)
    entries += map(Entry.of_event, site.events)
    return sorted({entry.id: entry for entry in entries}.values(), key=lambda entry: entry.time or _START)


def _parts(
    stage: Site, lenses: Mapping[str, Any], settings: Mapping[str, Any], *, has_control: bool
) -> Iterator[Entry]:
    if has_control:
        control = Control(targets=stage.targets, constraints=stage.constraints, datum=stage.settings.datum)
        yield Entry(kind="survey", value=control)
    for camera, lens in sorted(lenses.items()):
        yield Entry(kind="lens" if lens else "removal", name=camera, value=lens)
    yield from (Entry(kind="setting", name=name, value=value) for name, value in settings.items())


def held_at(site: Site, time: datetime | None) -> Site:
    return site.at(time or _START)


def with_entry(site: Site, entry: Entry) -> Site:
    """It takes the place of one that says the same of the same time."""
    match entry.kind:
        case "survey":
            new, old = entry.value, held_at(site, entry.time)
            change = SiteChange(
                time=_START,
                targets=new.targets if new.targets or old.targets else None,
                constraints=new.constraints if new.constraints or old.constraints else None,
                settings={"datum": new.datum} if new.datum or old.settings.datum else {},
            )
        case "lens" | "removal":
            change = SiteChange(time=_START, lenses={entry.name: entry.value})
        case "setting" if entry.name in UNDATED:
            if entry.time:
                raise RefusedError(f"{entry.name} holds for all time, so it takes no date")
            return replace(site, settings=replace(site.settings, **{entry.name: entry.value}))
        case "setting":
            change = SiteChange(time=_START, settings=_nested(entry.name, entry.value))
        case kind:
            if entry.time is None:
                raise RefusedError("say when")
            if entry.end and entry.end < entry.time:
                raise RefusedError("it cannot end before it starts")
            event = Event(time=entry.time, kind=kind, end=entry.end, text=entry.text, author=entry.author)
            return replace(site, events=(*site.events, event))
    if entry.time:
        return replace(site, changes=(*site.changes, replace(change, time=entry.time, author=entry.author)))
    start = replace(site, changes=(change,), events=()).latest
    return replace(start, changes=site.changes, events=site.events)


def without_entry(site: Site, entry: Entry) -> Site:
    if entry.time is None:
        if entry.kind == "survey":
            raise RefusedError("a site needs a survey from its start. Correct it with another file instead")
        return with_entry(
            site, replace(entry, value=DEFAULTS[entry.name] if entry.kind == "setting" else None)
        )
    changes = (_without_part(one, entry) if one.time == entry.time else one for one in site.changes)
    events = (event for event in site.events if Entry.of_event(event).id != entry.id)
    tillage = (time for time in site.settings.tillage if (entry.kind, entry.time) != ("tillage", time))
    settings = replace(site.settings, tillage=tuple(tillage))
    return replace(site, settings=settings, changes=tuple(changes), events=tuple(events))


def _without_part(change: SiteChange, entry: Entry) -> SiteChange:
    def but(table: Mapping[str, Any], name: str) -> dict[str, Any]:
        return {key: value for key, value in table.items() if key != name}

    match entry.kind:
        case "survey":
            return replace(change, targets=None, constraints=None, settings=but(change.settings, "datum"))
        case "lens" | "removal":
            return replace(change, lenses=but(change.lenses, entry.name))
        case "setting":
            table, _, key = entry.name.partition(".")
            rest = but(change.settings[table], key) if key else {}
            return replace(change, settings=but(change.settings, table) | ({table: rest} if rest else {}))
    return change


def check_history(old: Site, new: Site) -> None:
    """Refuse a change after which, at some time, the survey and the settings do not suit each other."""

    def frame(stage: Site) -> object:
        settings = stage.settings
        return stage.targets, stage.constraints, settings.datum, settings.region, settings.cell, settings.crs

    for change in (change for change in new.changes if change not in old.changes):
        for name in (name for name, value in _flat(change.settings).items() if value is None):
            # A site folder could not say so, since TOML has no empty value.
            raise RefusedError(f"{name} cannot be emptied from a date on. Give a value, or remove its entry")
    known = [*map(frame, old.stages)]
    for stage in (stage for stage in new.stages if frame(stage) not in known):
        check_settings({"cell": stage.settings.cell}, stage.settings)
        read_control(stage)
