"""Finds a table's header, which column means what, and the unit of each."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from rillwatch_surface.formats._files.reading import understood, warn
from rillwatch_surface.formats._tables.table import Row, Table, is_number, split_unit
from rillwatch_surface.formats._tables.units import (
    LENGTH_SPELLINGS,
    METRE,
    Unit,
    UnknownUnitError,
    bracketed,
    find_unit,
    length_unit,
    plain,
    without_brackets,
)

Names = Mapping[str, Sequence[str]]

_HEADER_WITHIN = 50  # rows of titles and notes that may stand above a header
_UNIT_AFTER = re.compile(rf"[\s/,.]+(?:in )?({LENGTH_SPELLINGS}|px|pix|pixels?|deg|degrees)\.?$")
_GLUED = re.compile(r"([xyz]|length|dist)(mm|cm|ft)")
_LENGTH_FIELDS = ("x", "y", "z", "length", "value")
UNIT_HEADINGS = ("unit", "units", "einheit", "uom")
_TITLE_UNITS = (
    re.compile(r"\b(?:units?|einheit(?:en)?)\b ?[:= ] ?(?:are |is )?(\S+(?: \S+){0,2}) *$"),
    re.compile(r'coordinate ?system.*unit\[\W*(?!degree)([^"\],]+?)["\s,]+[\d.]'),  # Metashape's
    re.compile(r"coordinate ?system.*local coordinates \((\w+)\)"),
    re.compile(
        rf"\b(?:coordinates|lengths|distances|values|koordinaten|all) (?:are )?in ({LENGTH_SPELLINGS})\b"
    ),
)
_SUMMARIES = ("total", "totals", "sum", "summe", "gesamt", "mean", "average", "mittelwert", "totalerror")
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe"})


@lru_cache(4096)
def heading(cell: str) -> tuple[str, str]:
    """A column's name as bare lower-case letters and digits, and what stands after it as a unit would."""
    text = plain(cell).translate(_SPELLED_OUT)
    name, units = without_brackets(text), bracketed(text)
    if after := _UNIT_AFTER.search(name):
        name, units = name[: after.start()], [after[1], *units]
    elif glued := _GLUED.fullmatch(name):
        name, units = glued[1], [glued[2], *units]
    return re.sub(r"[\W_]+", "", name), ", ".join(filter(None, units))


def title_unit(titles: Iterable[Row]) -> str:
    """The unit that the lines above a table state for all of it, as in `Units: feet`."""
    texts = [plain(" ".join(row.cells))[:2000] for row in titles]
    return next((found[1] for form in _TITLE_UNITS for text in texts if (found := form.search(text))), "")


@dataclass(frozen=True)
class Columns:
    """The data rows, and by each field's name its column and what its heading says of the unit.

    `header` is None unless the columns were found by their names. `whole_unit` is stated above the table.
    """

    table: Table
    rows: Sequence[Row]
    index: Mapping[str, int]
    units: Mapping[str, str]
    header: Row | None
    whole_unit: str = ""
    used_units: dict[str, dict[str, None]] = field(default_factory=dict)

    def cell(self, row: Row, name: str) -> str:
        return row.cell(self.index.get(name))

    def unit(self, name: str, row: Row) -> Unit | None:
        """As the cell, the row, the heading or the title states it, in that order."""
        for text in (
            split_unit(self.cell(row, name))[1],
            self.units.get(name),
            self.cell(row, "unit"),
            self.whole_unit,
        ):
            try:
                if unit := length_unit(text or ""):
                    return unit
            except UnknownUnitError as error:
                cause = f"{name}: {error}. Use m, cm, mm, km, in, ft, US ft or yd"
                raise self.table.refuse(row, cause) from None
        return None

    def metres(self, row: Row, name: str, usual: Unit = METRE) -> float:
        """A length, which is in `usual` unless the file states its unit."""
        number = self.table.number(row, self.index.get(name), name, with_unit=True)
        unit = self.unit(name, row) or usual
        self.used_units.setdefault(name, {})[unit.name] = None
        return number * unit.metres

    def report(self, kind: str, count: int, names: Iterable[str] | None = None) -> None:
        """Say how the fields `names` were read, or all of them."""
        width = max((len(row.cells) for row in self.rows[:1000]), default=0)
        places = {name: n for name, n in self.index.items() if n < width and (names is None or name in names)}
        headings = self.header or Row(0, ())
        understood(
            self.table.path,
            format=self.table.format,
            kind=kind,
            count=count,
            columns={name: headings.cell(n).lstrip("#/ ") or f"column {n + 1}" for name, n in places.items()},
            units={name: " and ".join(units) for name, units in self.used_units.items()},
        )


def _match(row: Row, names: Names) -> dict[str, int]:
    """Each field's column. Earlier fields choose first, and a field's earlier names are preferred."""
    places: dict[str, int] = {}
    for n, cell in enumerate(row.cells):
        # Metashape writes two names for one column, as in X/Easting.
        for text in (cell, cell.split("/")[0]):
            places.setdefault(heading(text)[0], n)
    index: dict[str, int] = {}
    for name, aliases in names.items():
        free = (places[alias] for alias in aliases if alias in places and places[alias] not in index.values())
        if (column := next(free, None)) is not None:
            index[name] = column
    return index


def _with_other_words(header: Row, names: Names, index: dict[str, int]) -> dict[str, str]:
    """Adds lengths with headings like x_utm or length_cubits to `index`, and gives those other words."""
    rest = {}
    for name in (name for name in _LENGTH_FIELDS if name in names and name not in index):
        for n, cell in enumerate(header.cells):
            first, _, others = re.sub(r"[/,-]", " ", plain(cell)).lstrip("# ").partition(" ")
            if n not in index.values() and name not in index and heading(first)[0] in names[name]:
                index[name], rest[name] = n, others
    return rest


def _rejoined(header: Row, names: Names) -> Row:
    """Where spaces part the columns, they also part `Point ID` and `Easting (m)`."""
    known = {alias for aliases in names.values() for alias in aliases}
    cells: list[str] = []
    for cell in header.cells[header.cells[0] in ("#", "//") and len(header.cells) > 1 :]:
        last = cells[-1] if cells else ""
        is_open = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        if last and (is_open or cell.startswith(("(", "[")) or heading(last + cell)[0] in known):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return Row(header.line, tuple(cells))


def _figures(row: Row) -> int:
    return sum(is_number(split_unit(cell)[0]) for cell in row.cells)


def _is_note(row: Row) -> bool:
    first = row.cells[0]
    if not first[:1].isdigit() and heading(first)[0] in _SUMMARIES:
        return True
    return first.startswith(("#", "//")) and sum(map(is_number, row.cells[1:])) < 2


def _is_units_row(row: Row) -> bool:
    def is_unit(cell: str) -> bool:
        try:
            return cell.startswith(("(", "[")) or plain(cell) in ("-", "px", "pixel") or bool(find_unit(cell))
        except UnknownUnitError:
            return True

    return not _figures(row) and any(is_unit(cell) for cell in row.cells[1:] if "+" not in cell)


def _under_header(
    table: Table, written: Row, header: Row, index: dict[str, int], rest: Mapping[str, str]
) -> Columns:
    rows = [r for r in table.rows if r.line > header.line and r.cells != written.cells and not _is_note(r)]
    units = {name: rest.get(name) or heading(header.cells[column])[1] for name, column in index.items()}
    if rows and _is_units_row(rows[0]):
        below = rows.pop(0)
        units = {
            name: ", ".join(filter(None, (below.cell(n).strip("()[]-"), units[name])))
            for name, n in index.items()
        }
    if table.delimiter in ", ":
        for row in rows:
            if len(row.cells) > len(header.cells):
                raise table.refuse(
                    row,
                    f"{len(row.cells)} values under {len(header.cells)} headings. Put quotes around a value "
                    f"that holds '{table.delimiter}'"
                    + ", or write decimal points for decimal commas"
                    * (table.delimiter == ","),
                )
    titles = (row for row in table.rows[:_HEADER_WITHIN] if row.line < header.line)
    return Columns(table, rows, index, units, header, title_unit(titles))


def _expected(names: Names, needed: Sequence[str]) -> str:
    others = list(names)[len(needed) :]
    return ",".join(needed) + (f"[,{','.join(others)}]" if others else "")


def _in_order(table: Table, names: Names, needed: Sequence[str], numbers: int) -> Columns:
    top = table.rows[:_HEADER_WITHIN]
    first = next((row for row in top if not _is_note(row) and _figures(row) >= numbers), None)
    if first is None or len(first.cells) < len(needed):
        raise table.refuse(first or top[0], f"expected the columns {_expected(names, needed)}")
    rows = [row for row in table.rows if row.line >= first.line and not _is_note(row)]
    index, above = {name: n for n, name in enumerate(names)}, top[: top.index(first)]
    units = {}
    if (
        above
        and len(above[-1].cells) == len(first.cells)
        and not _figures(above[-1])
        and table.delimiter != " "
    ):
        unknown, is_units = above[-1], _is_units_row(above[-1])
        units = {
            name: heading(unknown.cell(n))[1] or unknown.cell(n) * (is_units and len(unknown.cell(n)) < 4)
            for name, n in index.items()
        }
        warn(
            table.path,
            f"the headings in line {unknown.line} are not known, "
            "so the columns are taken in their usual order",
        )
    return Columns(table, rows, index, units, None, title_unit(above))


class _Header(NamedTuple):
    written: Row
    row: Row  # with headings rejoined that spaces had parted
    places: dict[str, int]
    rest: dict[str, str]


def _best_header(table: Table, names: Names, more: Names) -> _Header | None:
    """The row near the top that names the most fields, if it names two."""
    top, known = table.rows[:_HEADER_WITHIN], {**names, **more, "unit": UNIT_HEADINGS}
    width = max((len(row.cells) for row in top if _figures(row) >= 2), default=0)
    found = []
    for written in (row for row in top if _figures(row) < 2):
        header = _rejoined(written, names) if table.delimiter == " " else written
        if table.delimiter == " " and len(header.cells) > width:  # or else `z sigma` is two headings
            header = _rejoined(written, known)
        index = _match(header, known)
        found.append(_Header(written, header, index, _with_other_words(header, names, index)))
    best = max(found, key=lambda one: len(one.places), default=None)
    return best if best and len(best.places) >= 2 and set(best.places) & set(names) else None


def has_headings(table: Table, names: Names, fields: Iterable[str]) -> bool:
    header = _best_header(table, names, {})
    return header is not None and set(fields) <= set(header.places)


def find_columns(
    table: Table, names: Names, required: int, numbers: int = 2, more: Names | None = None
) -> Columns:
    """`names` has each field's headings, in the order that a table without a header has.

    The first `required` fields must be there, and at least `numbers` of those are numbers. The fields of
    `more`, and a column of units, are only known by a header.
    """
    needed = list(names)[:required]
    if (best := _best_header(table, names, more or {})) is None:
        return _in_order(table, names, needed, numbers)
    written, header, index, rest = best
    if needed[0] not in index and 0 not in index.values():
        index[needed[0]] = 0
    if missing := [name for name in needed if name not in index]:
        raise table.refuse(
            header, f"the header has no column for {', '.join(missing)}. Expected: {_expected(names, needed)}"
        )
    columns = _under_header(table, written, header, index, rest)
    width = max((len(row.cells) for row in columns.rows), default=len(header.cells))
    if table.delimiter == " " and width <= max(n for name, n in index.items() if name in (*needed, "z")):
        raise table.refuse(header, "there are more headings than values. Put quotes around one with spaces")
    return columns
