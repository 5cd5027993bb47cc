"""Times that only a heading shows to be times: day numbers, runs of digits, and a column for each part."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from rillwatch_surface.formats._tables.columns import heading
from rillwatch_surface.formats._tables.table import Row, Table, is_number, sure_number
from rillwatch_surface.formats._tables.times import parse_stamp

HEADER_WITHIN = 100
_TIME_HEADING = re.compile(r"date|time|datum|zeit|stamp|^yyyymmdd|^epoch$|^day$")
_PARTS = (
    ("year", "yr", "yyyy", "jahr"),
    ("month", "mon", "mo", "monat"),
    ("day", "dy", "dd", "tag"),
)
_HOUR, _MINUTE = ("hour", "hr", "hh", "stunde"), ("minute", "min", "mi")
_SHEET_DAY_0 = datetime(1899, 12, 30, tzinfo=UTC)
_SHEET_DAYS = (25_000, 73_000)  # 1968 to 2099
_DIGITS = re.compile(r"((?:18|19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)([0-2]\d)?([0-5]\d)?([0-5]\d)?")
_Speller = Callable[[Row], str]


def _spelt(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M:%S}"


def _from_digits(cell: str) -> str:
    """A spreadsheet may have given them a decimal point or an exponent."""
    if not (found := _DIGITS.fullmatch(f"{sure_number(cell):.0f}")):
        raise ValueError(cell)
    year, month, day, hour, minute, second = found.groups("")
    return f"{year}-{month}-{day}" + (f" {hour}:{minute or '00'}:{second or '00'}" if hour else "")


def _from_days(cell: str) -> str:
    """To the second, or to the minute if the decimals that were kept cannot tell it from that."""
    seconds, decimals = sure_number(cell) * 86400, len(re.split("[.,]", f"{cell}.")[1])
    minute = round(seconds / 60) * 60
    is_minute = abs(seconds - minute) <= 0.51 * 86400 / 10**decimals
    return _spelt(_SHEET_DAY_0 + timedelta(seconds=minute if is_minute else round(seconds)))


def _speller(sample: Sequence[str]) -> Callable[[str], str] | None:
    try:
        figures = [sure_number(cell) for cell in sample]
    except ValueError:
        return None
    if all(_SHEET_DAYS[0] < figure < _SHEET_DAYS[1] for figure in figures):
        are_dates = all(figure % 1 == 0 for figure in figures)
        return (lambda cell: _from_days(cell)[:10]) if are_dates else _from_days
    if all(figure < 1e14 and _DIGITS.fullmatch(f"{figure:.0f}") for figure in figures):
        return _from_digits
    for per_second in (1, 1000):
        if all(1e8 < figure / per_second < 4e9 for figure in figures):
            return lambda cell: f"{datetime.fromtimestamp(sure_number(cell) / per_second, UTC).isoformat()}"
    return None


def _with_clock(date: _Speller, hour: int, minute: int | None) -> _Speller:
    def spell(row: Row) -> str:
        hours, minutes = int(sure_number(row.cell(hour))), int(sure_number(row.cell(minute) or "0"))
        return f"{date(row)} {hours}:{minutes:02}"

    return spell


def _spellers(header: Row, sample: Sequence[Row]) -> dict[int, _Speller]:
    """By column. The columns that are merged into another are left empty."""
    names = [heading(cell)[0] for cell in header.cells]

    def place(known: Sequence[str]) -> int | None:
        found = (
            n
            for n, name in enumerate(names)
            if name in known and all(is_number(row.cell(n)) for row in sample)
        )
        return next(found, None)

    parts = [n for known in _PARTS if (n := place(known)) is not None]
    spellers: dict[int, _Speller] = {}
    if len(parts) == len(_PARTS):
        spellers = dict.fromkeys(parts, lambda row: "")
        spellers[min(parts)] = lambda row: "-".join(f"{sure_number(row.cell(n)):.0f}" for n in parts)
    for n, name in enumerate(names):
        if (
            len(parts) < len(_PARTS)
            and _TIME_HEADING.search(name)
            and (spell := _speller([row.cell(n) for row in sample]))
        ):
            spellers[n] = lambda row, n=n, spell=spell: spell(row.cell(n))  # type: ignore[misc]
    dated = (
        min(parts)
        if len(parts) == len(_PARTS)
        else next((n for n, name in enumerate(names) if name in ("date", "datum", "yyyymmdd")), None)
    )
    if dated is not None and (hour := place(_HOUR)) is not None:
        date, minute = spellers.get(dated, lambda row: row.cell(dated)), place(_MINUTE)
        if ":" not in date(sample[0]):
            spellers |= {n: lambda row: "" for n in (hour, minute) if n is not None}
            spellers[dated] = _with_clock(date, hour, minute)
    return spellers


def _respelt(row: Row, spellers: dict[int, _Speller]) -> Row:
    try:
        return Row(
            row.line, tuple(spellers[n](row) if n in spellers else cell for n, cell in enumerate(row.cells))
        )
    except (ValueError, OverflowError, OSError):  # a note, or damage: it is judged as any row without a time
        return row


def with_spelt_times(table: Table) -> Table:
    """The table with such times written out as dates."""
    for at, header in enumerate(table.rows[:HEADER_WITHIN]):
        if any(map(is_number, header.cells)):
            continue
        below = table.rows[at + 1 : at + 1 + HEADER_WITHIN]
        sample = [row for row in below if sum(map(is_number, row.cells)) >= min(2, len(header.cells))][:20]
        if any(
            not is_number(cell) and (stamp := parse_stamp(cell)) and stamp.has_clock
            for row in sample[:1]
            for cell in row.cells
        ):
            return table  # it has whole times already, and a column such as uptime is none
        try:
            spellers = _spellers(header, sample) if sample else {}
        except (ValueError, OverflowError, OSError):
            continue
        if spellers:
            return replace(
                table,
                rows=[*table.rows[: at + 1], *(_respelt(row, spellers) for row in table.rows[at + 1 :])],
            )
    return table
