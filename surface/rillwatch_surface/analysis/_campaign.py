"""One rig's epochs, history and weather, from which every figure is computed."""

import json
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import AwareDatetime, TypeAdapter, ValidationError

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.analysis._filters import FLAGS, STALE, Filters, daily_times
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.formats._files.reading import some
from rillwatch_surface.formats._files.text import MEGABYTE, read_bytes
from rillwatch_surface.formats._weather.record import WEATHER_FILE, LoggerOptions, read_logger
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult, Rain, Settings, Site, Weather
from rillwatch_surface.model._result import VERSION

DAY_S = 86400.0
LOCAL_FRAME = "the local frame of the site's targets: x east, y north, z up"
_SUMMARY_LIMIT = 1024 * MEGABYTE
_TIMES = TypeAdapter[list[AwareDatetime] | None](list[AwareDatetime] | None)
_NO_WEATHER, _NO_FILTERS = Weather(), Filters()


@dataclass(frozen=True)
class Campaign:
    """Epochs, oldest first. `folder` gives a measured epoch's result folder, and is called only for maps.

    `site` holds the dated changes, events and zones, and `settings` are then the latest. Analyses take the
    epochs that pass the `filters`, and pass over those that are not usable unless `include_unusable` is set.
    A server also knows the times of the `daily` epochs, and of those whose first result is `pending`.
    """

    settings: Settings
    epochs: Sequence[EpochResult]
    folder: Callable[[EpochResult], Path]
    _: KW_ONLY
    include_unusable: bool = False
    site: Site | None = None
    weather: Weather = _NO_WEATHER
    filters: Filters = _NO_FILTERS
    daily: Collection[datetime] | None = None
    pending: Collection[datetime] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "filters", self.filters.in_zone(self.timezone))
        for flag in self.filters.without:
            if flag not in FLAGS and flag not in flags_of(*self.epochs):
                raise InputError(
                    Parameter("without"), f"'{flag[:40]}' is no flag. There are {', '.join(FLAGS)}"
                )

    @cached_property
    def timezone(self) -> ZoneInfo:
        return ZoneInfo(self.settings.timezone)

    @property
    def rain(self) -> Rain | None:
        """None without a gauge."""
        return self.weather.rain

    def with_weather(
        self, rain: Rain | None = None, temperatures: Sequence[tuple[datetime, float]] = ()
    ) -> "Campaign":
        """With this rain, or these times and temperatures in °C, in place of its own."""
        if not (rain or temperatures):
            return self
        given = Weather.of(rain or self.rain, temperatures).in_zone(self.timezone)
        return replace(self, weather=given if temperatures else replace(given, air=self.weather.air))

    def settings_at(self, time: datetime) -> Settings:
        """The settings that held then, such as the bulk density."""
        return self.site.at(time).settings if self.site else self.settings

    @property
    def measured(self) -> list[EpochResult]:
        return [epoch for epoch in self.epochs if epoch.status == "ok"]

    @cached_property
    def chosen(self) -> list[EpochResult]:
        """The epochs that pass the filters, whatever their status."""
        return [epoch for epoch in self.epochs if self.admits(epoch)]

    @cached_property
    def analysed(self) -> list[EpochResult]:
        """The measured epochs that analyses take."""
        return [epoch for epoch in self.epochs if self.takes(epoch)]

    @cached_property
    def with_maps(self) -> "Campaign":
        """Without the epochs whose maps a server has thinned away."""
        kept = [epoch for epoch in self.epochs if epoch.dem or epoch.status != "ok"]
        return self if len(kept) == len(self.epochs) else replace(self, epochs=kept)

    def admits(self, epoch: EpochResult) -> bool:
        """Whether it passes the filters."""
        return self.filters.admits(self.local(epoch.time), epoch.flags, self._daily)

    def takes(self, epoch: EpochResult) -> bool:
        return epoch.status == "ok" and (epoch.usable or self.include_unusable) and self.admits(epoch)

    @cached_property
    def _daily(self) -> Collection[datetime]:
        if not self.filters.daily:
            return ()
        known = self.daily is not None
        return (
            {*map(self.local, self.daily or ())}
            if known
            else daily_times(self.local(one.time) for one in self.epochs)
        )

    @cached_property
    def _heights(self) -> Callable[[Path], HeightModel]:
        """A series compares one reference with epoch after epoch."""
        return lru_cache(2)(HeightModel.load)

    @cached_property
    def _by_time(self) -> dict[float, EpochResult]:
        return {epoch.time.timestamp(): epoch for epoch in reversed(self.epochs)}

    def local(self, time: datetime) -> datetime:
        return time.astimezone(self.timezone)

    def file(self, epoch: EpochResult, layer: str) -> Path:
        """Where an epoch's `dem`, `precision`, `ortho`, `dod` or `m3c2` is."""
        if not (name := getattr(epoch, layer)):
            why = "it is the reference" if epoch.usable else "it is not usable, and has no reference"
            why = why if epoch.dem else "its maps were thinned away"
            why = why if epoch.status == "ok" else f"its status is '{epoch.status}'"
            raise InputError(
                self.settings.name, f"the epoch of {epoch.time.isoformat()} has no {layer}: {why}"
            )
        return self.folder(epoch) / Path(name).name

    def reference_of(self, epoch: EpochResult) -> EpochResult:
        """The epoch that this one's change is measured from, which may be itself."""
        if (found := self._by_time.get((wanted := period_of(epoch)).timestamp())) is None:
            raise InputError(self.settings.name, f"the reference epoch of {wanted.isoformat()} is missing")
        return found

    def find(self, text: str | None = None) -> EpochResult:
        """The measured epoch whose time begins like this, as 2021-07-24 does, or else the latest usable one.

        One that is not usable is found if the text fits no other.
        """
        wanted, measured = (text or "").strip().replace(" ", "T"), self.measured
        found = [
            epoch
            for epoch in (self.epochs if wanted else self.analysed[-1:])
            if self.local(epoch.time).isoformat().startswith(wanted)
            or wanted == f"{epoch.time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"
        ]
        fitting = [*filter(self.takes, found)] or [epoch for epoch in found if epoch.status == "ok"]
        if len(fitting) == 1:
            return fitting[0]
        times = ", ".join(self.local(epoch.time).isoformat() for epoch in (fitting or measured)[-6:])
        if fitting:
            cause = f"'{text}' fits {len(fitting)} epochs, such as {times}"
        elif found:
            cause = f"the epoch of {text} was not measured ({found[0].status}: {found[0].reason})"
        elif measured and not wanted:
            which = "that passes the filters " if self.filters.summary else ""
            cause = f"no epoch {which}is usable. Name one, such as {times}, or give "
            raise InputError(self.settings.name, cause, Parameter("include_unusable"))
        else:
            cause = (
                f"no epoch is at '{text}'. The latest are {times}" if measured else "no epoch was measured"
            )
        raise InputError(self.settings.name, cause)


def choose_ground(site: Site | None, zone: str | None, polygon: Polygon | None = None) -> Polygon | None:
    """The site's zone of this name, or the polygon, or None for the whole region."""
    if not zone:
        return polygon
    if polygon:
        raise InputError("", "give ", Parameter("zone"), " or ", Parameter("polygon"), ", not both")
    zones = site.zones if site else {}
    alike = [
        name for name in zones if name.casefold() == unicodedata.normalize("NFC", zone).strip().casefold()
    ]
    if zone not in zones and len(alike) != 1:
        known = f"It has {some(sorted(zones), 20)}" if zones else "It has none: they come from zones.geojson"
        raise InputError(Parameter("zone"), f"the site has no zone '{zone[:80]}'. {known}")
    return zones[zone if zone in zones else alike[0]]


def period_of(epoch: EpochResult) -> datetime:
    """The time of its reference, which may be its own."""
    return epoch.reference_time or epoch.time


def flags_of(*epochs: EpochResult) -> tuple[str, ...]:
    return tuple(dict.fromkeys(flag for epoch in epochs for flag in epoch.flags))


def software() -> str:
    return f"Rillwatch {VERSION}"


def provenance(campaign: Campaign, epoch: EpochResult | None = None) -> dict[str, str]:
    """The site, program, history and filters behind a figure, and its epoch's time, photos and flags."""
    site, rain = campaign.site or Site(settings=campaign.settings), campaign.rain
    entries = {
        "changes": [one.summary + (f" ({one.author})" if one.author else "") for one in site.changes],
        "events": [one.summary + (f" ({one.author})" if one.author else "") for one in site.events],
        "gauges": [*dict.fromkeys(name for *_, name in (rain.gauges if rain else ()) if name)],
    }
    stale = sum(STALE in one.flags for one in campaign.chosen)
    facts = {
        "site": campaign.settings.name,
        "frame": campaign.settings.crs or LOCAL_FRAME,
        "software": software(),
        **{name: json.dumps(listed) for name, listed in entries.items() if listed},
        **({"filters": campaign.filters.summary} if campaign.filters.summary else {}),
        **({"include_unusable": "true"} if campaign.include_unusable else {}),
        **({"stale_epochs": str(stale)} if stale else {}),
    }
    if epoch:
        facts |= {
            "time": epoch.time.isoformat(),
            "photos": json.dumps(epoch.images),
            "measured_by": f"Rillwatch {epoch.version}",
        }
        if epoch.reference_time:
            facts["reference_time"] = epoch.reference_time.isoformat()
        if epoch.flags or not epoch.usable:
            facts |= {"flags": " ".join(epoch.flags), "usable": json.dumps(epoch.usable)}
    return facts


def read_campaign(
    folder: Path, *, include_unusable: bool = False, filters: Filters | None = None
) -> Campaign:
    """The results that `process` or `pull` wrote to a folder, with the site's history and weather."""
    path = Path(folder) / "summary.json"
    data = read_bytes(path, _SUMMARY_LIMIT)
    try:
        summary = json.loads(data)
        if summary["format"] != 1:
            raise ValueError("a newer Rillwatch wrote it")
        history = {name: summary[name] for name in ("changes", "events", "zones") if name in summary}
        site = TypeAdapter(Site).validate_python({"settings": summary["site"], **history})
        zone = ZoneInfo(site.settings.timezone)
        epochs = tuple(EpochResult.model_validate(epoch) for epoch in summary["epochs"])
        daily, pending = (_TIMES.validate_python(summary.get(name)) for name in ("daily", "pending"))
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise InputError(path, f"is not the summary of `rillwatch process` ({cause})") from None
    record = path.with_name(WEATHER_FILE)
    weather = read_logger(record, LoggerOptions(), zone) if record.exists() else Weather()
    return Campaign(
        site.latest.settings,
        epochs,
        lambda epoch: (path.parent / (epoch.dem or "")).parent,
        include_unusable=include_unusable,
        site=site,
        weather=weather.in_zone(zone),
        filters=filters or Filters(),
        daily=daily,
        pending=pending or (),
    )
