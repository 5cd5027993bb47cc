"""The one reader of tables: delimited text in any dialect, and .xlsx."""

import csv
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rillwatch_surface._errors import InputError, Part
from rillwatch_surface.formats._files.foreign import refuse_foreign
from rillwatch_surface.formats._files.text import MEGABYTE, decode, read_bytes

TABLE_LIMIT = 64 * MEGABYTE  # ten years of five-minute logger rows
_MOST_ROWS, _MOST_CELLS = 2_000_000, 20_000_000  # together about 2 GB of memory
_SHEET_SWELL = 4  # a sheet's XML is this much longer than the same table as text
_MOST_COLUMNS, _LONGEST_LINE = 2000, 100_000  # twice a large logger's
_SNIFFED_LINES, _SNIFFED_CHARACTERS = 200, 1000
_MOST_LINES_IN_A_CELL, _MOST_LINES_IN_A_ROW = 6, 100
_BLANKS = {
    "",
    "-",
    "--",
    "---",
    "?",
    "nan",
    "-nan",
    "na",
    "n/a",
    "n.a.",
    "null",
    "none",
    "inf",
    "-inf",
    "infinity",
}
_SHEET_ERROR = re.compile(r"#[a-z/0]{2,6}[!?]|#n/?[av]")
_WITH_UNIT = re.compile(
    r"([^a-z]*\d(?:e[+-]?\d+)?)\s*((?!e[+-]?\d)(?:[^\W\d_]|[°\"'])[^,;]{0,15})", re.IGNORECASE
)
_RULE = re.compile(r"[-=:|+ ]*[-=]{3}[-=:|+ ]*")  # under a header
_PLAIN = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ]\d{3})+(\.\d*)?", re.ASCII),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ]\d{3})+(,\d*)?", re.ASCII),
}
_ACCOUNTING = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # spreadsheets' ways to show a negative number
_TYPESET = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2019": "'"})
_QUOTED_OR_BARE = re.compile(r'"([^"]*)"|(\S+)')
_OPENS_A_CELL = re.compile(r'(?:^|[,;\t])"[^"]*$')
_CLOSES_A_CELL = re.compile(r'[^"]*"(?:[,;\t]|$)')
_TOO_LARGE = f"has more than {_MOST_ROWS:,} rows or {_MOST_CELLS:,} cells"


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]

    def cell(self, column: int | None) -> str:
        """The text in a column, which is empty where the row or the table lacks it."""
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal sign that can explain it."""
    cell = cell.translate(_TYPESET)
    found = {}
    for sign, other in (".,", ",."):
        if (other not in cell and _PLAIN.fullmatch(cell)) or _GROUPED[sign].fullmatch(cell):
            found[sign] = float(re.sub(f"[{other}' ]", "", cell).replace(",", "."))
    return found


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def sure_number(cell: str) -> float:
    """Of a cell that needs no others to be read, or has a decimal point. Raises ValueError for any other."""
    if not (values := _readings(cell)):
        raise ValueError(cell)
    return next(iter(values.values()))


def is_whole(cell: str) -> bool:
    """Whether it is written as a count or a code is, with no decimal sign."""
    return cell.lstrip("+-").isdecimal()


def is_blank(cell: str) -> bool:
    """Whether it says that there is no value."""
    return cell.casefold() in _BLANKS or bool(_SHEET_ERROR.fullmatch(cell.casefold()))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell like `12 mm`. Any other is given whole, with no unit."""
    found = None if cell[-1:].isdigit() and "/" not in cell else _WITH_UNIT.fullmatch(cell)
    return (found[1], found[2]) if found and is_number(found[1]) else (cell, "")


@dataclass(frozen=True)
class Table:
    """The rows that hold anything, with their cells trimmed. Titles and headers are rows too."""

    path: Path
    rows: Sequence[Row]
    delimiter: str
    format: str = "table"

    def refuse(self, row: Row, *cause: Part) -> InputError:
        return InputError(self.path, f"line {row.line}: ", *cause)

    def number(self, row: Row, column: int | None, name: str, *, with_unit: bool = False) -> float:
        """A finite number, written with a decimal point or comma. `with_unit` if the caller reads that."""
        cell = split_unit(row.cell(column))[0] if with_unit else row.cell(column)
        negative = _ACCOUNTING.fullmatch(cell)
        values = _readings(f"-{negative[1] or negative[2]}" if negative else cell)
        if len(set(values.values())) > 1:
            if self._decimal_sign is None:
                raise self.refuse(
                    row, f"{name} '{cell}' is ambiguous. Use one decimal sign and no thousands separator"
                )
            return values[self._decimal_sign]
        value = next(iter(values.values()), math.nan)
        if not math.isfinite(value):
            raise self.refuse(row, f"{name} is '{cell[:40]}', not a number" if cell else f"{name} is missing")
        return value

    @cached_property
    def _decimal_sign(self) -> str | None:
        """What the table's other numbers say of one like 1,234."""
        certain: set[str] = set()
        seen = set()
        for row in self.rows[: _SNIFFED_LINES * 10]:
            for cell in row.cells:
                if values := _readings(cell := split_unit(cell)[0]):
                    seen.update(set(cell) & set(".,"))
                    certain.update(values if len(values) == 1 else ())
        if certain:
            return certain.pop() if len(certain) == 1 else None
        if seen == {","} and self.delimiter != ",":
            return ","
        return "." if seen == {"."} else None


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)]
    if '"' not in line:
        # A HOBO header that has lost its quotes: its own commas have a space after them.
        is_hobo = line.startswith("#,") and "S/N" in line
        return re.split(",(?! )", line) if is_hobo else line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter of a sample of lines that are not blank."""

    def cells(delimiter: str) -> Iterator[str]:
        return (cell.strip() for line in lines for cell in split_line(line, delimiter))

    def numbers(delimiter: str) -> int:
        """A comma left in a cell that is no number counts against the delimiter."""
        return sum(
            1
            if is_number(split_unit(c)[0] if delimiter != " " else c)
            else -3 * (delimiter != "," and "," in c)
            for c in cells(delimiter)
        )

    for delimiter in ";\t|":
        is_usual = sum(len(split_line(line.strip(), delimiter)) > 1 for line in lines) * 2 >= len(lines)
        # It may stand in each row's label or note, while commas or spaces part the numbers.
        if is_usual and (any(map(is_number, cells(delimiter))) or max(map(numbers, ", ")) <= len(lines)):
            return delimiter
    return max(",;\t ", key=numbers)


def _has_commas_twice(lines: Sequence[str]) -> bool:
    """As people type `1, 2, 0,133`: a comma and a space part the values, and a comma alone is decimal."""
    tight = [cell.strip() for line in lines for cell in line.strip().rstrip(",").split(", ") if "," in cell]
    is_plain = all(", " in line and not set(line) & set('";\t') for line in lines)
    return is_plain and bool(tight) and all(is_number(split_unit(cell)[0]) for cell in tight)


def _join_broken_cells(lines: list[str]) -> None:
    """A spreadsheet quotes a cell that holds line breaks. A logger's line that was cut off is left alone."""
    for n, line in enumerate(lines):
        last = n
        while line.count('"') % 2 and _OPENS_A_CELL.search(line.replace('""', "")):
            following = range(last + 1, min(last + _MOST_LINES_IN_A_CELL, len(lines)))
            end = next((k for k in following if '"' in lines[k]), None)
            if end is None or end > n + _MOST_LINES_IN_A_ROW or not _CLOSES_A_CELL.match(lines[end]):
                break
            line = lines[n] = " ".join([line, *lines[last + 1 : end + 1]])
            lines[last + 1 : end + 1], last = [""] * (end - last), end


def _trimmed(line: int, cells: Sequence[str]) -> Iterator[Row]:
    cells = [cell.strip().replace("\xa0", " ") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > _MOST_COLUMNS:
        raise ValueError(f"line {line} has more than {_MOST_COLUMNS:,} columns")
    if cells:
        yield Row(line, tuple(cells))


def _without_margin(rows: list[Row]) -> list[Row]:
    """A table that began at B2 has an empty first column."""
    margin = _MOST_COLUMNS
    for row in rows:
        if not (margin := min(margin, next(n for n, cell in enumerate(row.cells) if cell))):
            return rows
    return [Row(row.line, row.cells[margin:]) for row in rows]


def parse_table(path: Path, text: str) -> Table:
    if text.count("\n") > _MOST_ROWS or sum(map(text.count, ",;\t| ")) > _MOST_CELLS:
        raise InputError(path, _TOO_LARGE)
    lines = text.split("\n")
    if max(map(len, lines)) > _LONGEST_LINE:
        raise InputError(path, f"is not a table: it has a line of over {_LONGEST_LINE:,} characters")
    _join_broken_cells(lines)
    lines[:_SNIFFED_LINES] = ["" if _RULE.fullmatch(line[:200]) else line for line in lines[:_SNIFFED_LINES]]
    try:
        if declared := re.fullmatch(r'"?sep=([,;\t| ])"?', lines[0], re.IGNORECASE):
            delimiter, lines[0] = declared[1], ""
        else:
            filled = (line for line in lines if line.strip() and not line.startswith("#"))
            sample = [line[:_SNIFFED_CHARACTERS] for line in islice(filled, _SNIFFED_LINES)]
            delimiter = find_delimiter(sample)
            if _has_commas_twice(sample):
                delimiter, lines = ";", [line.replace(", ", ";") for line in lines]
        rows = [row for n, line in enumerate(lines, 1) for row in _trimmed(n, split_line(line, delimiter))]
    except (csv.Error, ValueError) as error:
        raise InputError(path, f"is not a table ({error})") from None
    return Table(path, _without_margin(rows), delimiter)


def _sheet_text(value: object, number_format: str | None) -> str:
    # A label such as 007 is stored as 7 with the format 000.
    if isinstance(value, int) and number_format and set(number_format) == {"0"}:
        return str(value).zfill(len(number_format))
    if isinstance(value, datetime) and value.time() == time() and "h" not in (number_format or "h").lower():
        return str(value.date())
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else str(value)
    return "" if value is None else str(value).replace("\n", " ")


def _sheets(book: Any) -> Iterator[list[Row]]:
    """Empty rows and cells count against the limits, since a few bytes can ask for millions of them."""
    rows_left, cells_left = _MOST_ROWS, _MOST_CELLS
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        rows: list[Row] = []
        for line, cells in enumerate(sheet.iter_rows(), 1):
            rows_left, cells_left = rows_left - 1, cells_left - len(cells)
            if min(rows_left, cells_left) < 0:
                raise ValueError(f"it {_TOO_LARGE}")
            rows += _trimmed(line, [_sheet_text(cell.value, cell.number_format) for cell in cells])
        yield rows


def _holds_data(rows: Sequence[Row]) -> bool:
    """Unlike a cover sheet, it has rows that are mostly figures."""
    texts = ("".join(row.cells) for row in rows[:_SNIFFED_LINES])
    return sum(4 * sum(map(str.isdigit, text)) > len(text) for text in texts) >= 2


def _parse_workbook(path: Path, data: bytes, limit: int) -> Table:
    """The first sheet that holds data, or else the first that holds anything."""
    import openpyxl

    rows: list[Row] = []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit * _SHEET_SWELL:
                raise ValueError(f"it unpacks to more than {limit * _SHEET_SWELL // MEGABYTE} MB")
        with warnings.catch_warnings(action="ignore"):
            for sheet in _sheets(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)):
                if _holds_data(sheet):
                    rows = sheet
                    break
                rows = rows or sheet
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(path, f"is not a workbook that can be read ({error})") from None
    rows = _without_margin(rows)
    if rows and all(len(row.cells) == 1 for row in rows):  # delimited text, pasted into the first column
        return parse_table(path, "\n".join(row.cells[0] for row in rows))
    return Table(path, rows, "\t", "Excel workbook")


def is_workbook(data: bytes) -> bool:
    """A ZIP archive names its members in plain text."""
    return data.startswith(b"PK\x03\x04") and (b"xl/" in data or b"[Content_Types]" in data)


def read_table(path: Path, limit: int = TABLE_LIMIT) -> Table:
    """A table, known by its content and not by its suffix."""
    data = read_bytes(path, limit)
    if is_workbook(data):
        table = _parse_workbook(path, data, limit)
    else:
        refuse_foreign(path, data)
        table = parse_table(path, decode(data))
    if not table.rows:
        raise InputError(path, "the file is empty")
    return table
