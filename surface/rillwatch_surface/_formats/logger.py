"""A logger's table as times and named columns: HOBO exports, Campbell TOA5, and plain tables."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path

import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.table import Row, Table, is_number, read_table
from rillwatch_surface._formats.times import DateOrder, Stamp, in_zone, parse_stamp, possible_orders

_log = logging.getLogger(__name__)

_HEADER_WITHIN = 100
_TIME_WITHIN = 100  # columns
_CLOCK = re.compile(r"\d{1,2}:\d\d.*|[ap]\.?m\.?", re.IGNORECASE)
_STATED_ZONE = re.compile(r"\b(?:GMT|UTC) ?(?:([+-])(\d\d?)(?::?(\d\d))?)?", re.IGNORECASE)
_ZONE_HOURS = {
    **{"WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "SAST": 2},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11},
}
# CST, BST and IST each name several zones, and an offset without its sign names two.
_ZONE_NAME = re.compile(rf"\b(?:{'|'.join(_ZONE_HOURS)}|CST|BST|IST|(?i:GMT|UTC) ?0?[1-9]\d?(?::\d\d)?)\b")
_NOT_MEASURED = ("", "nan", "na", "n/a", "#n/a", "#div/0!", "null", "none", "-", "--", "---", "inf", "-inf")
_ERROR_CODES = (6999, 7999, 9999, 99999)  # what loggers store for a sensor that did not answer
_TOTAL_ROW = re.compile(r"#|(total|sum|gesamt|end|mean|average)", re.IGNORECASE)


@dataclass(frozen=True)
class Log:
    """Rows in the file's order with their times in seconds since 1970, and each other column's heading."""

    table: Table
    rows: Sequence[Row]
    seconds: Floats
    zone: tzinfo
    headings: dict[int, str]  # with the unit, if a row of its own gives one; empty without a header
    is_hobo: bool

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
        """A column's numbers, with NaN where it has none."""
        known = dict.fromkeys(_NOT_MEASURED, np.nan)
        for row in self.rows:
            if (cell := row.cell(column).casefold()) not in known:
                number = self.table.number(row, column, name)
                known[cell] = np.nan if abs(number) in _ERROR_CODES and not self.is_hobo else number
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
    places = [_time_columns(row) for row in table.rows[:_HEADER_WITHIN]]
    dated = [(n, place) for n, place in enumerate(places) if place]
    if not dated:
        raise InputError(
            table.path,
            "no column holds times like 2021-07-24 10:05:00. In a spreadsheet, format them as dates",
        )
    return next(((n, place) for n, place in dated if places[n + 1 : n + 2] in ([], [place])), dated[0])


def _headings(above: Sequence[Row], first: Row, time: slice) -> tuple[dict[int, str], str]:
    """Each other column's heading, and the time column's."""
    campbell = [n for n, row in enumerate(above) if n and row.cell(time.start).upper() == "TS"]
    if campbell:  # TOA5 has names, then units, then how each was sampled
        above = above[campbell[0] - 1 : campbell[0] + 1]
    else:
        above = [
            row for row in above[-2:] if len(row.cells) >= max(len(above[-1].cells), min(len(first.cells), 2))
        ]
        if len(above) == 2 and max(map(len, above[1].cells[time.stop :]), default=9) > len("inches"):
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
            _log.warning("%s: line %d has no time and is left out", table.path, row.line)
        else:
            raise table.refuse(row, f"'{' '.join(row.cells[time])[:40]}' is not a date and time")
    return stamped


def _times(table: Table, stamped: Sequence[tuple[Row, Stamp]], order: DateOrder | None) -> list[datetime]:
    orders = [order] if order else possible_orders([stamp for _, stamp in stamped]) or ["dmy"]
    if len(orders) > 1:
        row, stamp = next((row, stamp) for row, stamp in stamped if len(stamp.orders) > 1)
        choices = " or ".join(f"--date-order {order} ({stamp.time(order):%Y-%m-%d})" for order in orders)
        raise table.refuse(row, f"the date order is ambiguous. Give {choices}")
    times = []
    for row, stamp in stamped:
        if (time := stamp.time(orders[0])) is None:
            raise table.refuse(
                row, f"{'/'.join(map(str, stamp.fields))} is not a date in the order {orders[0]}"
            )
        times.append(time)
    return times


def _stated_zone(path: Path, heading: str, given: tzinfo | None) -> tzinfo | None:
    if (names := _ZONE_NAME.findall(heading)) and not re.search(r"[+-]\d", heading):
        if len(names) == 1 and names[0] in _ZONE_HOURS:
            return timezone(timedelta(hours=_ZONE_HOURS[names[0]]))
        if given is None:
            raise InputError(path, f"the zone '{'/'.join(names)}' is ambiguous. Give --timezone")
        return given
    if not (found := _STATED_ZONE.search(heading)) or int(found[2] or 0) > 14:
        return None
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def read_log(path: Path, date_order: DateOrder | None, zone: tzinfo | None) -> Log:
    """`zone` counts only where the file states none."""
    table = read_table(Path(path))
    first, time = _first_data_row(table)
    headings, time_heading = _headings(table.rows[:first], table.rows[first], time)
    stamped = _stamped_rows(table, first, time)
    times = _times(table, stamped, date_order)
    zone = _stated_zone(table.path, time_heading, zone or times[0].tzinfo) or zone or times[0].tzinfo or UTC
    is_hobo = (
        any("S/N" in text for text in headings.values()) or "plot title" in table.rows[0].cells[0].casefold()
    )
    return Log(table, [row for row, _ in stamped], np.array(in_zone(times, zone)), zone, headings, is_hobo)
