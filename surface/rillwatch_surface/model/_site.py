"""What is known of a site before any photo is measured."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial, reduce
from itertools import accumulate, groupby
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter

from rillwatch_surface.geometry import Lens, Polygon
from rillwatch_surface.geometry._polygon import hull_of
from rillwatch_surface.model._events import Event
from rillwatch_surface.model._options import EngineOptions, ErrorModel

Mask = Literal["vegetation", "snow", "water"]
Role = Literal["control", "check"]


@dataclass(frozen=True, kw_only=True)
class Datum:
    """For control without coordinates: the targets at (0, 0, 0), on the +x axis, and at z = 0."""

    origin: str | None = None
    x_axis: str | None = None
    level: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """Something measured between targets with a tape, a level, a plumb line or a square.

    distance: `value` is the length between two targets. height: the second is `value` above the first.
    level: all are at one height. plumb: two lie on one vertical. right angle: at the second of three.
    `sigma` is in metres for each; for a right angle, it is that of each target's place.
    """

    kind: Literal["distance", "height", "level", "plumb", "right angle"]
    labels: tuple[str, ...]
    value: float = 0.0
    sigma: float = 0.0005  # a steel tape read with care
    role: Role = "control"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys of `site.toml`."""

    name: str
    timezone: str = "UTC"
    region: Polygon | None = None
    cell: float | None = None
    crs: str | None = None
    latitude: float | None = None  # degrees, for the sun's place where there is no `crs`
    longitude: float | None = None
    m3c2_radius: float = 0.05
    bulk_density: float | None = None
    tillage: tuple[datetime, ...] = ()  # with their zone, oldest first
    tillage_direction_deg: float | None = None  # clockwise from north
    masks: frozenset[Mask] = frozenset({"vegetation", "snow", "water"})
    mask_polygons: tuple[Polygon, ...] = ()
    stable_ground: tuple[Polygon, ...] = ()  # where repeat surveys are fitted to each other
    datum: Datum | None = None
    engine: EngineOptions = field(default_factory=EngineOptions)
    errors: ErrorModel = field(default_factory=ErrorModel)

    def period(self, time: datetime) -> int:
        """How many tillages lie at or before `time`. Only epochs of one period are compared."""
        return bisect_right(self.tillage, time)


@dataclass(frozen=True, kw_only=True)
class Target:
    """A surveyed point. A check point is measured but does not steer the adjustment.

    `sigma_z` is given where the height has a σ of its own. With `plan_only` the height was not surveyed:
    z is only a place to start from, and `sigma_z` says how far off it may be.
    """

    label: str
    position: tuple[float, float, float]
    sigma: float = 0.002  # a total station's usual accuracy; 0 holds the point fixed
    role: Role = "control"
    sigma_z: float | None = None
    plan_only: bool = False

    @property
    def sigmas(self) -> tuple[float, float, float]:
        return self.sigma, self.sigma, self.sigma if self.sigma_z is None else self.sigma_z


_SETTINGS = TypeAdapter(Settings)
_TABLES = ("engine", "errors")  # of options, which change one by one
UNDATED = ("name", "timezone", "tillage")  # settings that hold for all time


def settings_as_json(settings: Settings) -> dict[str, Any]:
    """Options at their defaults are left out, so that what is stored follows a later release's defaults."""
    values = _SETTINGS.dump_python(settings, mode="json")
    own = _SETTINGS.dump_python(settings, mode="json", include=set(_TABLES), exclude_defaults=True)
    return values | {"masks": sorted(values["masks"])} | {table: own.get(table, {}) for table in _TABLES}


def _laid_over(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    return {**old, **new} | {key: {**old[key], **new[key]} for key in _TABLES if key in old and key in new}


@dataclass(frozen=True, kw_only=True)
class SiteChange:
    """What holds from `time` on, as a folder of `changes/` gives it. What it does not name stays.

    A lens of None says that the camera was taken away. `settings` has the keys of `site.toml` that change.
    """

    time: datetime
    targets: tuple[Target, ...] | None = None
    constraints: tuple[Constraint, ...] | None = None
    lenses: Mapping[str, Lens | None] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    author: str = ""

    def __post_init__(self) -> None:
        if self.time.tzinfo is None:
            raise ValueError("a change's time needs a zone")
        if self.settings:
            # As JSON has them, so that a change equals itself once it has been stored.
            values = settings_as_json(_SETTINGS.validate_python({"name": "", **self.settings}))
            if odd := [key for key in self.settings if key in UNDATED or key not in values]:
                raise ValueError(f"{odd[0]} is no setting that can change from a date on")
            values |= {
                key: dict(one) for key in _TABLES if isinstance(one := self.settings.get(key), Mapping)
            }
            object.__setattr__(self, "settings", {key: values[key] for key in sorted(self.settings)})

    @property
    def parts(self) -> list[str]:
        """What it changes, in words."""
        return [
            *(["survey"] if self.targets is not None else []),
            *(["tape measurements"] if self.constraints is not None else []),
            *(f"lens of {name}" if lens else f"{name} taken away" for name, lens in self.lenses.items()),
            *(_setting_in_words(key, value) for key, value in self.settings.items()),
        ]

    @property
    def summary(self) -> str:
        """In words, for a log."""
        return f"from {self.time.isoformat(' ', 'seconds')}: {', '.join(self.parts)}"

    def then(self, later: "SiteChange") -> "SiteChange":
        """Both as one, at this one's time."""
        return SiteChange(
            time=self.time,
            targets=self.targets if later.targets is None else later.targets,
            constraints=self.constraints if later.constraints is None else later.constraints,
            lenses={**self.lenses, **later.lenses},
            settings=_laid_over(self.settings, later.settings),
            author=later.author or self.author,
        )


@dataclass(frozen=True, kw_only=True)
class Site:
    """Settings, survey, lenses by camera, and users' marks by photo name and then by label.

    These hold from the start. `changes` say what holds later, and `at` gives the site of one time.
    Changes and events are kept in order of time, with one change for each time.
    """

    settings: Settings
    targets: tuple[Target, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    lenses: Mapping[str, Lens] = field(default_factory=dict)
    marks: Mapping[str, Mapping[str, tuple[float, float]]] = field(default_factory=dict)
    changes: tuple[SiteChange, ...] = ()
    events: tuple[Event, ...] = ()
    zones: Mapping[str, Polygon] = field(default_factory=dict)  # named areas, which only analyses read

    def __post_init__(self) -> None:
        by_time = groupby(sorted(self.changes, key=_time), _time)
        merged = (reduce(SiteChange.then, same) for _, same in by_time)
        object.__setattr__(self, "changes", tuple(change for change in merged if change.parts))
        last = reversed(dict.fromkeys(reversed(self.events)))  # of two opposite choices the last holds
        object.__setattr__(self, "events", tuple(sorted(last, key=_time)))

    @cached_property
    def tillage(self) -> tuple[datetime, ...]:
        """From the settings and the events, oldest first."""
        return tuple(sorted({*self.settings.tillage, *(e.time for e in self.events if e.kind == "tillage")}))

    @cached_property
    def references(self) -> tuple[datetime, ...]:
        """The times from which a reference was chosen."""
        return tuple(sorted({event.time for event in self.events if event.kind == "reference"}))

    def period(self, time: datetime) -> int:
        """How many tillages and chosen references lie at or before `time`."""
        return bisect_right(sorted({*self.tillage, *self.references}), time)

    def at(self, time: datetime) -> "Site":
        """The survey, lenses and settings that held then, as a site without a history."""
        return self.stages[bisect_right(self.changes, time, key=_time)]

    @property
    def latest(self) -> "Site":
        """What holds after all changes."""
        return self.stages[-1]

    @cached_property
    def stages(self) -> list["Site"]:
        """The site from the start, and after each change."""
        settings = replace(self.settings, tillage=self.tillage)
        first = replace(self, settings=settings, changes=(), events=(), zones={})
        return list(accumulate(self.changes, _applied, initial=first))

    @property
    def labels(self) -> list[str]:
        """Of the targets that ever had coordinates, or that the tape or the datum names."""
        labels: list[str] = []
        for stage in self.stages:
            datum = stage.settings.datum or Datum()
            labels += [target.label for target in stage.targets]
            labels += filter(None, (*datum.level, datum.origin, datum.x_axis))
            labels += [label for one in stage.constraints for label in one.labels]
        return list(dict.fromkeys(labels))

    def edited(self, to: "Site", since: datetime | None = None, author: str = "") -> "Site":
        """With what differs between `latest` and `to`, an edited copy of it. Nothing else changes.

        That holds from `since` on. Without it, each part corrects the entry that gives it now.
        """
        now, site = self.latest, replace(self, marks=to.marks)
        before, after = settings_as_json(now.settings), settings_as_json(to.settings)
        for table in _TABLES:
            old, new = (asdict(getattr(one.settings, table)) for one in (now, to))
            before[table], after[table] = {}, {key: value for key, value in new.items() if value != old[key]}
        if undated := {key: getattr(to.settings, key) for key in UNDATED if before[key] != after[key]}:
            logged = set(now.settings.tillage) - set(self.settings.tillage)  # these stay events
            undated["tillage"] = tuple(time for time in to.settings.tillage if time not in logged)
            site = replace(site, settings=replace(site.settings, **undated))
        change = partial(SiteChange, time=since or datetime.min.replace(tzinfo=UTC), author=author)
        parts = [
            *([change(targets=to.targets)] if to.targets != now.targets else []),
            *([change(constraints=to.constraints)] if to.constraints != now.constraints else []),
            *(
                change(lenses={camera: to.lenses.get(camera)})
                for camera in sorted({*now.lenses, *to.lenses})
                if to.lenses.get(camera) != now.lenses.get(camera)
            ),
            *(change(settings={k: v}) for k, v in after.items() if k not in UNDATED and v != before[k]),
        ]
        for part in parts:
            giving = [one.time for one in site.changes if _overlap(one, part)]
            if since or giving:
                site = replace(site, changes=(*site.changes, replace(part, time=since or giving[-1])))
            else:
                site = _applied(site, part)
        return site


def _setting_in_words(key: str, value: object) -> str:
    if key in _TABLES and isinstance(value, Mapping):
        return ", ".join(f"{key}.{name} = {number}" for name, number in value.items())
    return f"{key} = {value}" if isinstance(value, float | str) else f"new {key}" if value else f"no {key}"


def _time(entry: SiteChange | Event) -> datetime:
    return entry.time


def _overlap(one: SiteChange, other: SiteChange) -> bool:
    return bool(
        None not in (one.targets, other.targets)
        or None not in (one.constraints, other.constraints)
        or one.lenses.keys() & other.lenses.keys()
        or one.settings.keys() & other.settings.keys()
    )


def _applied(site: Site, change: SiteChange) -> Site:
    typed = _SETTINGS.validate_python(_laid_over(settings_as_json(site.settings), change.settings))
    return replace(
        site,
        settings=replace(site.settings, **{key: getattr(typed, key) for key in change.settings}),
        targets=site.targets if change.targets is None else change.targets,
        constraints=site.constraints if change.constraints is None else change.constraints,
        lenses={camera: lens for camera, lens in sorted({**site.lenses, **change.lenses}.items()) if lens},
    )


@dataclass(frozen=True, kw_only=True)
class Photo:
    """One image file. `name` stands for it in marks and results: in a site, its relative path."""

    name: str
    camera: str
    path: Path


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """The photos that answer one trigger, or the photos and videos of one hand-held survey."""

    time: datetime
    photos: tuple[Photo, ...]
    hand_held: bool = False


def region_of(site: Site) -> Polygon:
    """The site's region, or what its targets enclose."""
    if site.settings.region:
        return site.settings.region
    return hull_of(np.array([target.position[:2] for target in site.targets]))
