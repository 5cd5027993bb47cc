"""A logger's table as times and named columns: HOBO, Campbell TOA5, WeeWX, DWD and plain tables."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.formats._files.reading import understood, warn
from rillwatch_surface.formats._tables.columns import heading, title_unit
from rillwatch_surface.formats._tables.table import Row, Table, is_blank, is_number, read_table
from rillwatch_surface.formats._tables.time_columns import HEADER_WITHIN, with_spelt_times
from rillwatch_surface.formats._tables.times import DateOrder, Stamp, in_zone, parse_stamp, possible_orders
from rillwatch_surface.formats._tables.units import plain
from rillwatch_surface.geometry._arrays import Floats

Maker = Literal["HOBO", "TOA5", "WeeWX", "DWD", ""]

_TIME_WITHIN = 100  # columns
_CLOCK = re.compile(r"\d{1,2}:\d\d.*|[ap]\.?m\.?", re.IGNORECASE)
_STATED_ZONE = re.compile(r"\b(?:GMT|UTC) ?(?:([+-])(\d\d?)(?::?(\d\d))?)?", re.IGNORECASE)
_ZONE_HOURS = {
    **{"WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11},
}
# CST, BST and IST each name several zones, and an offset without its sign names two.
_ZONE_NAME = re.compile(rf"\b(?:{'|'.join(_ZONE_HOURS)}|CST|BST|IST|(?i:GMT|UTC) ?0?[1-9]\d?(?::\d\d)?)\b")
_ZONE_TITLE = re.compile(r"\W*(time ?zone|zeitzone|tz\b|(all )?times (are )?in\b)", re.IGNORECASE)
_STARTS, _ENDS = re.compile(r"\b(start|begin|from\b|von\b)"), re.compile(r"\b(end|stop|until|to\b|bis\b)")
_SHORT_NIGHT = timedelta(hours=6)
_DWD_UTC_SINCE = 2000
_TRACES = ("t", "tr", "trace")  # rain too slight to measure
_TOTAL_ROW = re.compile(r"#|(total|sum|gesamt|end|mean|average)", re.IGNORECASE)


class NoColumnError(InputError):
    """The table is sound, but does not hold the quantity that is wanted."""


@dataclass(frozen=True, kw_only=True)
class Log:
    """Rows in the file's order with their times in seconds since 1970, and each other column's heading.

    The times are the ends of intervals, unless `are_starts`, or whole days if `are_dates`. `starts` is set
    where the table also says when each interval began.
    """

    table: Table
    rows: Sequence[Row]
    seconds: Floats
    zone: tzinfo
    headings: dict[int, str]  # with the unit, if a row of its own gives one; empty without a header
    time_heading: str
    maker: Maker
    title_unit: str
    are_dates: bool
    are_starts: bool = False
    starts: Floats | None = None

    @property
    def interval_s(self) -> float | None:
        """The usual one, if the table says."""
        if self.starts is not None:
            return float(np.median(self.seconds - self.starts))
        return 86400.0 if self.are_dates and len(self.rows) == 1 else None

    def named(self, *names: str) -> int | None:
        """The column of the first of these that is there, in bare lower-case letters and digits."""
        return next(
            (n for name in names for n, text in self.headings.items() if heading(text)[0] == name), None
        )

    def report(self, kind: str, count: int, quantity: str, column: int | None, unit: str) -> None:
        columns = {"time": self.time_heading.strip()} if self.time_heading.strip() else {}
        columns |= {} if column is None else {quantity: self.headings[column] or f"column {column + 1}"}
        form = f"{self.maker} {self.table.format}".strip()
        understood(
            self.table.path,
            format=form,
            kind=kind,
            count=count,
            columns=columns,
            units={quantity: unit},
            zone=str(self.zone),
        )

    def column(self, name: str) -> int:
        """The column that a user named, by its heading or a part of it."""
        wanted = name.casefold()
        whole = [
            n
            for n, text in self.headings.items()
            if wanted in (text.casefold(), *text.casefold().split(" [")[:1])
        ]
        found = whole or [n for n, text in self.headings.items() if wanted in text.casefold()]
        if len(found) != 1:
            known = "; ".join(filter(None, self.headings.values()))
            raise InputError(self.table.path, f"no one column is named '{name}'. It has: {known}")
        return found[0]

    def values(self, column: int, name: str) -> Floats:
        """A column's numbers without their units, and NaN where it has none."""
        known = dict.fromkeys(_TRACES, 0.0) | dict.fromkeys(("m", "missing", "err", "error"), np.nan)
        for row in self.rows:
            if (cell := row.cell(column).casefold()) not in known:
                known[cell] = (
                    np.nan if is_blank(cell) else self.table.number(row, column, name, with_unit=True)
                )
        return np.array([known[row.cell(column).casefold()] for row in self.rows])


def _time_columns(row: Row) -> slice | None:
    """Where a row's time stands. Its date, clock and AM or PM may each have a column."""
    for start in range(min(len(row.cells), _TIME_WITHIN)):
        end = start + 1
        while _CLOCK.fullmatch(row.cell(end)) and parse_stamp(" ".join(row.cells[start : end + 1])):
            end += 1
        if parse_stamp(" ".join(row.cells[start:end])):
            return slice(start, end)
    return None


def _first_data_row(table: Table) -> tuple[int, slice]:
    """A title may hold a date too, so the data begin where the next row has its time in the same place."""
    places = [_time_columns(row) for row in table.rows[:HEADER_WITHIN]]
    dated = [(n, place) for n, place in enumerate(places) if place]
    if not dated:
        raise InputError(
            table.path,
            "no column holds times like 2021-07-24 10:05:00. In a spreadsheet, format them as dates",
        )
    return next(((n, place) for n, place in dated if places[n + 1 : n + 2] in ([], [place])), dated[0])


def _is_units_row(row: Row, time: slice) -> bool:
    """Unlike a header, it does not name the time, or has nothing longer than a unit."""
    under_time = plain(" ".join(row.cells[time]))
    if re.search(r"time|date|datum|zeit", under_time):
        return False
    others = row.cells[: time.start] + row.cells[time.stop :]
    is_format = not under_time or bool(re.search(r"^[-(\[]|yy|utc|gmt", under_time))
    return is_format or max(map(len, others), default=9) <= len("inches")


def _headings(above: Sequence[Row], first: Row, time: slice) -> tuple[dict[int, str], str]:
    """Each other column's heading, and the time column's."""
    campbell = [n for n, row in enumerate(above) if n and row.cell(time.start).upper() == "TS"]
    if campbell:  # TOA5 has names, then units, then how each was sampled
        above = above[campbell[0] - 1 : campbell[0] + 1]
    else:
        above = [
            row
            for row in above
            if len(row.cells) >= min(len(first.cells), 2)
            and not (row.cells[0].startswith("# ") and len(row.cells) < len(first.cells))
        ][-2:]
        if len(above) == 2 and (
            len(above[0].cells) < len(above[1].cells) or not _is_units_row(above[1], time)
        ):
            above = above[1:]  # the lower row is the header, and no row of units
    if not above:
        return {n: "" for n in range(len(first.cells)) if not time.start <= n < time.stop}, ""
    header, units = above[0], above[1] if len(above) > 1 else Row(0, ())
    names = [f"{cell} [{units.cell(n)}]" if units.cell(n) else cell for n, cell in enumerate(header.cells)]
    if len(names) < len(first.cells) and time.stop - time.start > 1:  # one heading over date and clock
        names[time.start + 1 : time.start + 1] = [""] * (time.stop - time.start - 1)
    names += [""] * (len(first.cells) - len(names))
    return {n: name for n, name in enumerate(names) if not time.start <= n < time.stop}, " ".join(names[time])


def _stamped_rows(table: Table, first: int, time: slice) -> list[tuple[Row, Stamp]]:
    header_rows = {row.cells[time] for row in table.rows[:first]}
    stamped = []
    for row in table.rows[first:]:
        if stamp := parse_stamp(" ".join(row.cells[time])):
            stamped.append((row, stamp))
        elif row.cells[time] in header_rows or not "".join(row.cells[time]) or _TOTAL_ROW.match(row.cells[0]):
            continue  # the header of a second download, or a note
        elif row is table.rows[-1] or not any(map(is_number, row.cells)):
            warn(table.path, f"line {row.line} has no time and is left out")
        else:
            raise table.refuse(row, f"'{' '.join(row.cells[time])[:40]}' is not a date and time")
    return stamped


def _unbroken_order(stamped: Sequence[tuple[Row, Stamp]], orders: Sequence[DateOrder]) -> DateOrder | None:
    """The one order in which no hours are missing at midnight, where the others skip a month just then."""

    def is_unbroken(order: DateOrder) -> bool:
        times = [time.replace(tzinfo=None) for _, stamp in stamped if (time := stamp.time(order))]
        nights = [
            abs(later - earlier) for earlier, later in pairwise(times) if earlier.date() != later.date()
        ]
        return bool(nights) and max(nights) <= _SHORT_NIGHT

    unbroken = list(filter(is_unbroken, orders))
    return unbroken[0] if len(unbroken) == 1 else None


def _times(table: Table, stamped: Sequence[tuple[Row, Stamp]], order: DateOrder | None) -> list[datetime]:
    orders = [order] if order else possible_orders([stamp for _, stamp in stamped]) or ["dmy"]
    if len(orders) > 1 and (steady := _unbroken_order(stamped, orders)):
        warn(table.path, f"the date order is taken as {steady}, in which its rows run on across midnight")
        orders = [steady]
    if len(orders) > 1:
        row, stamp = next((row, stamp) for row, stamp in stamped if len(stamp.orders) > 1)
        choices = [
            (Parameter("date_order"), f" {order} ({stamp.time(order):%Y-%m-%d})", " or ") for order in orders
        ]
        raise table.refuse(
            row, "the date order is ambiguous. Give ", *[part for one in choices for part in one][:-1]
        )
    times = []
    for row, stamp in stamped:
        if (time := stamp.time(orders[0])) is None:
            raise table.refuse(
                row, f"{'/'.join(map(str, stamp.fields))} is not a date in the order {orders[0]}"
            )
        times.append(time)
    return times


def _stated_zone(path: Path, text: str, given: tzinfo | None) -> tzinfo | None:
    if named := re.search(r"\b[A-Z][a-z]+/[A-Za-z_/]+", text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(named[0])
    if (names := _ZONE_NAME.findall(text)) and not re.search(r"[+-]\d", text):
        if len(names) == 1 and names[0] in _ZONE_HOURS:
            return timezone(timedelta(hours=_ZONE_HOURS[names[0]]))
        if given is None:
            raise InputError(path, f"the zone '{'/'.join(names)}' is ambiguous. Give ", Parameter("timezone"))
        return given
    if not (found := _STATED_ZONE.search(text)) or int(found[2] or 0) > 14:
        return None
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def _maker(table: Table, headings: dict[int, str], time_heading: str) -> Maker:
    names = {heading(text)[0] for text in (time_heading, *headings.values())}
    if any("S/N" in text for text in headings.values()) or "plot title" in table.rows[0].cells[0].casefold():
        return "HOBO"
    if any(name.startswith("messdatum") for name in names):
        return "DWD"
    return "WeeWX" if "usunits" in names else "TOA5" if table.rows[0].cells[0].upper() == "TOA5" else ""


def _with_ends(log: Log, order: DateOrder | None) -> Log:
    """Where the rows' times are starts, takes their ends from the column that has those."""
    ended = (n for n, text in log.headings.items() if _ENDS.search(plain(text)))
    if (column := next((n for n in ended if parse_stamp(log.rows[0].cell(n))), None)) is None:
        return replace(log, are_starts=True)
    stamped = []
    for row in log.rows:
        if (stamp := parse_stamp(row.cell(column))) is None:
            raise log.table.refuse(row, f"its end '{row.cell(column)[:40]}' is not a date and time")
        stamped.append((row, stamp))
    times = [time + timedelta(days=log.are_dates) for time in _times(log.table, stamped, order)]
    starts, ends = log.seconds, np.array(in_zone(times, log.zone))
    # DWD names the first and the last minute of a span, so one of a single minute would have no length.
    between = np.sort(starts)[1:] - np.sort(ends)[:-1]
    starts = starts - (between.min() if len(between) and 0 < between.min() <= 60 else 0)
    if (ends <= starts).any():
        raise log.table.refuse(log.rows[int(np.argmax(ends <= starts))], "it does not end after it starts")
    return replace(log, seconds=ends, starts=starts)


def read_log(path: Path, date_order: DateOrder | None, zone: tzinfo | None) -> Log:
    """`zone` counts only where the file states none."""
    table = with_spelt_times(read_table(Path(path)))
    first, time = _first_data_row(table)
    headings, time_heading = _headings(table.rows[:first], table.rows[first], time)
    stamped = _stamped_rows(table, first, time)
    times, maker = _times(table, stamped, date_order), _maker(table, headings, time_heading)
    titles = [" ".join(row.cells) for row in table.rows[:first]]
    said = (
        _stated_zone(table.path, text, zone or times[0].tzinfo)
        for text in (time_heading, *filter(_ZONE_TITLE.match, titles))
    )
    stated = next(filter(None, said), UTC if maker == "DWD" else None)
    zone = stated or zone or times[0].tzinfo or UTC
    rows = [row for row, _ in stamped]
    log = Log(
        table=table,
        rows=rows,
        seconds=np.array(in_zone(times, zone)),
        zone=zone,
        headings=headings,
        time_heading=time_heading,
        maker=maker,
        title_unit=title_unit(table.rows[: max(first - 1, 0)]),
        are_dates=maker != "TOA5" and not any(stamp.has_clock for _, stamp in stamped),
    )
    if maker == "DWD":
        if len({row.cell(log.named("stationsid")) for row in rows}) > 1:
            raise InputError(path, "it holds several stations. Keep the rows of one")
        if not log.are_dates and times[0].year < _DWD_UTC_SINCE:
            warn(
                path,
                f"its times are taken as UTC, but DWD's before {_DWD_UTC_SINCE} may be MEZ: see its metadata",
            )
    if maker == "WeeWX" and (column := log.named("interval")) is not None:
        minutes = log.values(column, "the interval")
        log = replace(log, starts=log.seconds - 60 * minutes) if (minutes > 0).all() else log
    return _with_ends(log, date_order) if _STARTS.search(plain(time_heading)) else log
