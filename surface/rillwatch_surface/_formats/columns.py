"""Finds a table's header, and which column means what."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rillwatch_surface._formats.table import Row, Table, is_number

_HEADER_WITHIN = 50  # rows of titles and notes that may stand above a header
_UNIT = re.compile(r"[(\[]\s*(.*?)\s*[)\]]|[\s_/](?:in )?(mm|cm|m|ft|px|deg)$")
_UNITS = ("", "m", "cm", "mm", "ft", "px", "pixel")  # in a row of their own
_UNIT_SPELLINGS = {
    "mm": re.compile(r"(in )?(mm|millimet\w+)"),
    "cm": re.compile(r"(in )?(cm|[cz]entimet\w+)"),
    "km": re.compile(r"(in )?(km|kilomet\w+)"),
    "ft": re.compile(r"(in )?(ft|feet|foot)"),
    "us ft": re.compile(r"(in )?(u\.?s\.?[ -]?(survey )?(ft|feet|foot)|ft ?us|sft)"),
}
_SUMMARIES = ("total", "sum", "summe", "mean", "average", "mittelwert")
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue"})


def _unit(text: str) -> str:
    return next((unit for unit, spelling in _UNIT_SPELLINGS.items() if spelling.fullmatch(text)), text)


def heading(cell: str) -> tuple[str, str]:
    """A column's name as bare lower-case letters and digits, and the unit written after it."""
    text = cell.casefold().translate(_SPELLED_OUT)
    unit = _UNIT.search(text)
    return re.sub(r"[\W_]+", "", _UNIT.sub("", text)), _unit(unit[1] or unit[2] or "") if unit else ""


@dataclass(frozen=True)
class Columns:
    """The data rows, and by each field's name its column and the unit that its heading states."""

    rows: Sequence[Row]
    index: Mapping[str, int]
    units: Mapping[str, str]
    header: Row | None


def _match(row: Row, names: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """Each field's column. A field's earlier names are preferred."""
    # Metashape writes two names for one column, as in X/Easting.
    headings = [{heading(cell)[0], heading(cell.split("/")[0])[0]} for cell in row.cells]
    index = {}
    for field, aliases in names.items():
        columns = [n for alias in aliases for n, known in enumerate(headings) if alias in known]
        if columns:
            index[field] = columns[0]
    return index


def _rejoined(header: Row, names: Mapping[str, Sequence[str]]) -> Row:
    """Where spaces part the columns, they also part `Point ID` and `Easting (m)`."""
    known = {alias for aliases in names.values() for alias in aliases}
    cells = list(header.cells[:1])
    for cell in header.cells[1:]:
        is_open = cells[-1].count("(") + cells[-1].count("[") > cells[-1].count(")") + cells[-1].count("]")
        if is_open or cell.startswith(("(", "[")) or heading(cells[-1] + cell)[0] in known:
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return Row(header.line, tuple(cells))


def _is_note(row: Row) -> bool:
    if row.cells[0].casefold().rstrip(":") in _SUMMARIES:
        return True
    return row.cells[0].startswith(("#", "//")) and sum(map(is_number, row.cells[1:])) < 2


def find_columns(
    table: Table, names: Mapping[str, Sequence[str]], required: int, numbers: int = 2
) -> Columns:
    """Fields are given with the headings they go by, in the order that a table without a header has.

    The first `required` of them must be there, and at least `numbers` of those are numbers.
    """
    needed = list(names)[:required]
    top = table.rows[:_HEADER_WITHIN]
    header = max(top, key=lambda row: len(_match(row, names)))
    written, header = header, _rejoined(header, names) if table.delimiter == " " else header
    index = _match(header, names)
    if len(index) >= 2 and sum(map(is_number, header.cells)) < 2:
        if needed[0] not in index and 0 not in index.values():
            index[needed[0]] = 0
        if missing := [field for field in needed if field not in index]:
            raise table.refuse(
                header, f"the header has no column for {', '.join(missing)}. Expected: {','.join(needed)}"
            )
        rows = [
            row
            for row in table.rows
            if row.line > header.line and row.cells != written.cells and not _is_note(row)
        ]
        units = {field: heading(header.cells[column])[1] for field, column in index.items()}
        if rows and all(cell.strip("()[]-").casefold() in _UNITS for cell in rows[0].cells):
            units = {field: rows[0].cell(column).strip("()[]").casefold() for field, column in index.items()}
            del rows[0]
        for row in rows:
            if len(row.cells) > len(header.cells) and table.delimiter in ", ":
                raise table.refuse(
                    row,
                    f"{len(row.cells)} values under {len(header.cells)} headings. "
                    f"Put quotes around a value that holds '{table.delimiter}'",
                )
        if (
            table.delimiter == " "
            and rows
            and max(len(row.cells) for row in rows) <= max(index[one] for one in needed)
        ):
            raise table.refuse(
                header, "there are more headings than values. Put quotes around one with spaces"
            )
        return Columns(rows, index, units, header)

    first = next(
        (row for row in top if not _is_note(row) and sum(map(is_number, row.cells)) >= numbers), None
    )
    if first is None or len(first.cells) < required:
        raise table.refuse(first or top[0], f"expected the columns {','.join(needed)}")
    rows = [row for row in table.rows if row.line >= first.line and not _is_note(row)]
    return Columns(rows, {field: column for column, field in enumerate(names)}, {}, None)
