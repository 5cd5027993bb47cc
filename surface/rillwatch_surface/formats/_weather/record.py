"""The loggers' files of a site's `weather/`, and the one record that is made of them."""

import os
from collections.abc import Iterator
from datetime import tzinfo
from functools import reduce
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from rillwatch_config import TomlError, first_fault, read_toml
from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.formats._files.folder import entries, find
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.formats._files.text import MEGABYTE, read_bytes
from rillwatch_surface.formats._settings import zone_name
from rillwatch_surface.formats._tables.times import DateOrder
from rillwatch_surface.formats._weather.logger import NoColumnError
from rillwatch_surface.formats._weather.rain import RainUnit, read_rain
from rillwatch_surface.formats._weather.temperature import read_temperature
from rillwatch_surface.formats._weather.totals import RainKind
from rillwatch_surface.model import Rain, Weather

WEATHER_FILE = "weather.json"
_OPTIONS_FILE = "logger.toml"
_RECORD_LIMIT = 256 * MEGABYTE
_NO_TABLES = (".toml", ".md", ".pdf", ".hobo", ".jpg", ".png")  # what lies beside loggers' tables


class LoggerOptions(BaseModel):
    """What a logger's file leaves open, named like the flags of `rillwatch rain`. `tip` is in mm.

    `gauge` is the name that its storms will carry.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    tip: float | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    column: str | None = None
    unit: RainUnit | None = None
    kind: RainKind | None = None
    gauge: str | None = None

    @field_validator("timezone")
    @classmethod
    def _is_zone(cls, name: str | None) -> str | None:
        return zone_name(name[:80]) if name else None

    def zone(self, usual: tzinfo | None) -> tzinfo | None:
        return ZoneInfo(self.timezone) if self.timezone else usual

    def read_rain(self, path: Path, usual_zone: tzinfo | None = None) -> Rain:
        """The file's rain, under the name of its gauge or else its own."""
        options = {name: getattr(self, name) for name in ("date_order", "column", "unit", "kind")}
        rain = read_rain(path, tip_mm=self.tip, zone=self.zone(usual_zone), **options)
        return rain.of_gauge(self.gauge or Path(path).name)


class _Record(BaseModel):
    """Times are seconds since 1970."""

    model_config = ConfigDict(allow_inf_nan=False)

    format: Literal[1]
    rain: list[tuple[float, float, float]]  # start, end and mm
    recorded: list[tuple[float, float, str]]  # start, end and gauge
    tips: int | None
    air: list[tuple[float, float]]  # time and °C


def dump_weather(weather: Weather) -> bytes:
    """As the `weather.json` of a result folder holds it."""
    rain = weather.rain or Rain.from_tips((), ())
    record = _Record(
        format=1,
        rain=np.column_stack([rain.starts, rain.ends, rain.depths_mm]).tolist(),
        recorded=list(rain.gauges or rain.of_gauge("").gauges),
        tips=rain.tips,
        air=weather.air.tolist(),
    )
    return record.model_dump_json().encode()


def load_weather(data: bytes, source: object = WEATHER_FILE) -> Weather:
    """What `dump_weather` wrote. A refusal names `source`."""
    try:
        record = _Record.model_validate_json(data)
    except ValidationError as error:
        raise InputError(
            source, f"is not Rillwatch's record of weather ({first_fault(error.errors()).cause})"
        ) from None
    rain = Rain.from_gauges(record.rain, record.recorded, tips=record.tips) if record.recorded else None
    return Weather(rain, np.array(sorted(record.air), float).reshape(-1, 2))


def read_logger(path: Path, options: LoggerOptions, zone: tzinfo) -> Weather:
    """The rain and the air temperatures in a logger's table, or in a `weather.json`. One of them will do.

    Times that state no zone are in that of the options, or else in `zone`.
    """
    if Path(path).suffix.lower() == ".json":
        return load_weather(read_bytes(path, _RECORD_LIMIT), path)
    try:
        rain = options.read_rain(path, zone)
    except NoColumnError:
        rain = None
    try:
        return Weather.of(
            rain, read_temperature(path, date_order=options.date_order, zone=options.zone(zone))
        )
    except NoColumnError:
        if rain is None:
            cause = "no column holds rain or air temperature. If one holds rain, name it with "
            raise InputError(path, cause, Parameter("column")) from None
    except InputError as error:
        if rain is None:
            raise
        warn(path, f"its temperatures are left out: {error.cause}")
    return Weather.of(rain)


def _with_options(held: LoggerOptions, path: Path | None) -> LoggerOptions:
    if path is None:
        return held
    try:
        return LoggerOptions.model_validate(held.model_dump() | read_toml(path))
    except (TomlError, OSError) as error:
        raise InputError(path, str(error)) from None
    except ValidationError as error:
        fault = first_fault(error.errors())
        raise InputError(path, f"{fault.key}: {fault.cause}") from None


def _walk(folder: Path, options: LoggerOptions, visited: set[str]) -> Iterator[tuple[Path, LoggerOptions]]:
    if (real := os.path.realpath(folder)) in visited:  # a link back up the tree
        return
    visited.add(real)
    options = _with_options(options, find(folder, _OPTIONS_FILE))
    for path in entries(folder):
        if path.is_dir():
            yield from _walk(path, options.model_copy(update={"gauge": options.gauge or path.name}), visited)
        elif path.suffix.lower() not in _NO_TABLES and not path.name.lower().startswith("readme"):
            beside = path.with_name(f"{path.name}.toml")
            yield path, _with_options(options, beside if beside.is_file() else None)


def logger_files(site: Path) -> dict[str, tuple[Path, LoggerOptions]]:
    """The files in a site folder's `weather/`, by their path within it, each with its options.

    Those come from a `logger.toml` in its folder or one above, and from `FILE.toml` beside it.
    """
    if (top := find(Path(site), "weather")) is None:
        return {}
    files = {
        path.relative_to(top).as_posix(): (path, own) for path, own in _walk(top, LoggerOptions(), set())
    }
    return {name: files[name] for name in sorted(files, key=precedence)}


def precedence(name: str) -> tuple[bool, str, str]:
    """Where loggers overlap, the first in this order counts: a server's own record, and then by name."""
    return not name.lower().endswith(".json"), name.casefold(), name


def read_loggers(site: Path, zone: tzinfo) -> Iterator[tuple[str, Path, LoggerOptions, Weather]]:
    """Each of `logger_files` with what it holds. One that cannot be read is left out, with a warning."""

    def word(part: object) -> str:
        return f"`{part.name}`" if isinstance(part, Parameter) else str(part)

    for name, (path, options) in logger_files(site).items():
        try:
            yield name, path, options, read_logger(path, options, zone)
        except InputError as error:
            where = f" (in a {_OPTIONS_FILE} beside it)" if error.parameter else ""
            warn(path, f"it is left out of the weather: {error.worded(word).cause}{where}")


def read_weather(site: Path, zone: tzinfo) -> Weather:
    """The rain and temperatures of a site folder's `weather/`. Each file fills the gaps of those before it.

    Times that state no zone are in `zone`.
    """
    held = (weather for *_, weather in read_loggers(site, zone))
    return reduce(Weather.filled_from, held, Weather()).in_zone(zone)


def write_weather(weather: Weather, result: Path) -> None:
    """Keep it in a result folder, where `read_campaign` finds it."""
    path = Path(result) / WEATHER_FILE
    if weather.rain is None and not len(weather.air):
        path.unlink(missing_ok=True)
        return
    scratch = path.with_suffix(".unfinished")
    scratch.write_bytes(dump_weather(weather))
    scratch.replace(path)
