"""The loggers' files that are stored with a rig, and which gauges serve it."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import tomli_w
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import GaugeChoice, Rig, WeatherFile
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import lock_rig, typed_text
from rillwatch_server._rigs.weather import gauge_choice, logger_files, station_weather, weather_of
from rillwatch_surface.formats import LoggerOptions, dump_weather, read_logger, read_loggers, write_weather
from rillwatch_surface.model import Weather


def _store(
    session: Session,
    rig: Rig,
    name: str,
    path: Path,
    options: LoggerOptions,
    weather: Weather,
    author: str,
    now: datetime,
) -> WeatherFile:
    lock_rig(session, rig.id)
    name, rain = typed_text(name), weather.rain
    seconds = [*weather.air[:1, 0], *weather.air[-1:, 0], *(sum(rain.recorded, ()) if rain else ())]
    if not seconds:
        raise RefusedError(f"{name} holds no weather")
    same = select(WeatherFile).where(WeatherFile.rig_id == rig.id, WeatherFile.name == name)
    row = session.scalar(same) or WeatherFile(rig_id=rig.id, name=name)
    row.start, row.end = (datetime.fromtimestamp(end(seconds), UTC) for end in (min, max))
    row.options = {"timezone": rig.timezone} | options.model_dump(exclude_none=True)
    row.content, row.record = path.read_bytes(), dump_weather(weather)
    row.rain_mm, row.temperatures = rain.total_mm if rain else None, len(weather.air)
    row.author, row.created_at = author, now
    session.add(row)
    session.flush()
    return row


def add_logger_file(
    session: Session, rig: Rig, path: Path, options: LoggerOptions, author: str, now: datetime
) -> WeatherFile:
    """Loggers name each download alike, so one of a name that is taken gets a number and replaces nothing.

    Sending the same bytes again only changes their options.
    """
    weather, content = read_logger(path, options, ZoneInfo(rig.timezone)), path.read_bytes()
    lock_rig(session, rig.id)
    own = select(WeatherFile.name).where(WeatherFile.rig_id == rig.id)
    taken = set(session.scalars(own))
    names = (path.name, *(f"{path.stem}_{number}{path.suffix}" for number in range(2, len(taken) + 2)))
    name = session.scalar(own.where(WeatherFile.content == content).limit(1))
    name = name or next(one for one in names if one not in taken)
    options = options.model_copy(update={"gauge": options.gauge or path.name})
    return _store(session, rig, name, path, options, weather, author, now)


def add_site_weather(session: Session, rig: Rig, site: Path, author: str, now: datetime) -> None:
    """Store the files of a site folder's `weather/`. Each replaces the one of its name."""
    for name, path, options, weather in read_loggers(site, ZoneInfo(rig.timezone)):
        _store(session, rig, name, path, options, weather, author, now)


def write_site_weather(session: Session, rig: Rig, site: Path) -> None:
    """Write a site folder's `weather/`, from which `process` gets what `weather_of` gives here.

    The stored files go there as they came. A `weather.json` before them holds the joined record, if the
    station or another rig has a part in it.
    """
    folder, files = site / "weather", logger_files(session, rig)
    station = station_weather(session, rig)
    joined = bool(station.rain or len(station.air) or gauge_choice(session, rig).shared_id)
    for row in files:
        (path := folder / row.name).parent.mkdir(parents=True, exist_ok=True)
        if not (joined and path.suffix.lower() == ".json"):
            path.write_bytes(row.content)
            path.with_name(f"{path.name}.toml").write_text(tomli_w.dumps(row.options), "utf-8")
    if joined:
        folder.mkdir(parents=True, exist_ok=True)
        write_weather(weather_of(session, rig), folder)


def choose_gauges(session: Session, rig: Rig, own: bool, shared: Rig | None) -> None:
    """Say whether the rig's station has a gauge, and which rig's weather fills what is then still missing."""
    if shared and shared.id == rig.id:
        raise RefusedError("a rig cannot fill its gaps from itself. Name another")
    lock_rig(session, rig.id)
    session.merge(GaugeChoice(rig_id=rig.id, own=own, shared_id=shared.id if shared else None))
    session.flush()


def rigs_served(session: Session, rig: Rig) -> Sequence[Rig]:
    """The other rigs that take weather from this one."""
    served = select(Rig).join(GaugeChoice, GaugeChoice.rig_id == Rig.id)
    return session.scalars(served.where(GaugeChoice.shared_id == rig.id).order_by(Rig.name)).all()
