"""Reads and writes `events.csv`."""

from collections.abc import Iterable, Sequence
from datetime import datetime, time, timedelta, timezone, tzinfo
from pathlib import Path
from typing import get_args

from rillwatch_surface.formats._control.control_files import write_rows
from rillwatch_surface.formats._control.survey import CONTROL_LIMIT
from rillwatch_surface.formats._files.reading import understood
from rillwatch_surface.formats._settings import nearest
from rillwatch_surface.formats._tables.columns import heading
from rillwatch_surface.formats._tables.table import Row, Table, is_blank, read_table
from rillwatch_surface.formats._tables.times import DateOrder, Stamp, parse_stamp
from rillwatch_surface.model import Event
from rillwatch_surface.model._events import CHOICES, EventKind

_HEADINGS = {
    "time": ("time", "date", "datetime", "start", "starttime", "startdate", "from", "zeit", "datum", "von"),
    "kind": ("kind", "event", "type", "art"),
    "end": ("end", "endtime", "enddate", "stop", "to", "until", "ende", "bis"),
    "text": ("text", "reason", "note", "notes", "comment", "remark", "bemerkung", "grund"),
    "author": ("author", "who", "by"),
}
_KINDS: dict[str, EventKind] = {
    **{kind: kind for kind in get_args(EventKind)},
    "tilled": "tillage",
    "excluded": "exclude",
    "included": "include",
}
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")
_NOON = timedelta(hours=12)


def fixed(moment: datetime, zone: tzinfo) -> datetime:
    """With a fixed offset, which is the zone's if it has none of its own."""
    local = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()))


def read_events(path: Path, zone: tzinfo) -> tuple[Event, ...]:
    """In the file's order. An empty file has none."""
    if path.is_file() and path.stat().st_size == 0:
        return ()
    table = read_table(path, CONTROL_LIMIT)
    records = _records(table)
    stamps: list[dict[str, Stamp]] = [
        {name: _stamp(table, row, cells[name]) for name in ("time", "end") if name in cells}
        for row, cells in records
    ]
    order = _date_order(
        table, [(row, s) for (row, _), own in zip(records, stamps, strict=True) for s in own.values()]
    )
    events = tuple(
        _event(table, row, cells, own, order, zone) for (row, cells), own in zip(records, stamps, strict=True)
    )
    understood(path, format=table.format, kind="events", count=len(events), zone=str(zone))
    return events


def _records(table: Table) -> list[tuple[Row, dict[str, str]]]:
    """Each row's cells by field, without the empty ones."""
    fields = {alias: name for name, aliases in _HEADINGS.items() for alias in aliases}
    columns: dict[str, int] | None = None
    records: list[tuple[Row, dict[str, str]]] = []
    for row in table.rows:
        names = [fields.get(heading(cell)[0]) for cell in row.cells]
        if {"time", "kind"} <= set(names):
            columns = {name: names.index(name) for name in names if name}
            width = max(n for n, cell in enumerate(row.cells, 1) if cell)
        elif row.cells[0].startswith(("#", "//")):
            continue
        elif columns:
            cells = {name: row.cell(n) for name, n in columns.items()}
            if columns.get("text") == width - 1:  # commas in it need no quotes
                cells["text"] = _joined(table, row.cells[width - 1 :])
            if "text" in columns and not cells["text"] and not any(map(str.isdigit, cells.get("end", "0"))):
                cells["text"], cells["end"] = cells["end"], ""
            unread = (cell for n, cell in enumerate(row.cells) if n not in columns.values())
            if "end" not in columns and (stray := next(filter(parse_stamp, unread), None)):
                raise table.refuse(row, f"if '{stray}' is where it ends, head that column 'end'")
            records.append((row, cells))
        elif records or parse_stamp(row.cells[0]) or heading(row.cell(1))[0] in _KINDS:  # or else a title
            has_end = is_blank(row.cell(2)) or (row.cell(2)[:1].isdigit() and "-" in row.cell(2)[:5])
            has_end = has_end or parse_stamp(row.cell(2)) is not None
            cells = {"time": row.cell(0), "kind": row.cell(1), "end": row.cell(2) if has_end else ""}
            records.append((row, cells | {"text": _joined(table, row.cells[2 + has_end :])}))
    if columns is None and not records:
        raise table.refuse(table.rows[0], "expected the columns time,kind[,end][,text]")
    return [
        (row, {name: cell for name, cell in cells.items() if name == "time" or not is_blank(cell)})
        for row, cells in records
    ]


def _joined(table: Table, cells: Sequence[str]) -> str:
    return f"{table.delimiter.strip()} ".join(filter(None, cells))


def _stamp(table: Table, row: Row, cell: str) -> Stamp:
    if (stamp := parse_stamp(cell)) and any(stamp.time(order) for order in _ORDERS):
        return stamp
    raise table.refuse(row, f"'{cell[:40]}' is not a date like 2021-07-24 or a time like 2021-07-24T14:30")


def _date_order(table: Table, stamps: Sequence[tuple[Row, Stamp]]) -> DateOrder:
    """Events come in any order and at any distance, so only a day over 12 can tell. Dots put it first."""
    possible = [order for order in _ORDERS if all(stamp.time(order) for _, stamp in stamps)]
    for row, stamp in stamps:
        readings = {stamp.time(order) for order in possible or _ORDERS}
        if len(readings) > 1 and not (stamp.is_dotted and "dmy" in possible):
            raise table.refuse(row, "day and month cannot be told apart. Write dates like 2021-07-24")
    return possible[0]


def _event(
    table: Table, row: Row, cells: dict[str, str], stamps: dict[str, Stamp], order: DateOrder, zone: tzinfo
) -> Event:
    word = cells.get("kind", "")
    if (kind := _KINDS.get(heading(word)[0])) is None:
        raise table.refuse(row, f"there is no kind '{word[:40]}'.{nearest(word, get_args(EventKind))}")
    first = stamps["time"]
    if kind in CHOICES and "end" not in stamps and not (first.clock or first.zone):
        first = first._replace(has_clock=False)  # a spreadsheet adds 00:00 to a bare date
    last = stamps.get("end", first if kind in CHOICES and not first.has_clock else None)
    start, end = first.time(order), last and last.time(order)
    assert start
    start += timedelta() if first.has_clock or kind in CHOICES else _NOON
    if end and last and not last.has_clock:
        end = Event.end_of_day(end)
    text, author = (_unguarded(cells.get(name, "")) for name in ("text", "author"))
    try:
        return Event(
            time=fixed(start, zone), kind=kind, end=end and fixed(end, zone), text=text, author=author
        )
    except ValueError as error:
        raise table.refuse(row, str(error)) from None


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def write_events(path: Path, events: Iterable[Event], zone: tzinfo) -> None:
    """Save events as `events.csv`."""

    def end_text(end: datetime | None) -> str:
        if end and end.astimezone(zone).time() == time.max:
            return end.astimezone(zone).date().isoformat()
        return end.isoformat() if end else ""

    rows = (
        (one.time.isoformat(), one.kind, end_text(one.end), " ".join(one.text.split()), one.author)
        for one in events
    )
    write_rows(path, "time,kind,end,text,author", rows)
