"""The coordinates in Leica's GSI and Sokkia's SDR files, as tables like any other."""

import re
from itertools import pairwise
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.formats._tables.table import Row, Table

# A GSI word: its index, four characters of which the last is the unit, a sign, and 8 or 16 of data.
_GSI_LINE = re.compile(r"^\W{0,3}(?:11|41)[\d.]{4}[+-]\S{8}(?:\S{8})?(?:[\s,;\"]|$)", re.MULTILINE)
_GSI_WORD = re.compile(r"(?<![\w.])(\d\d)([\d.]{4})([+-])([^\s,;\"]+)")
_GSI_AXES = {"81": "x", "82": "y", "83": "z"}
_GSI_UNITS = {"0": (3, "m"), ".": (3, "m"), "1": (3, "ft"), "6": (4, "m"), "7": (4, "ft"), "8": (5, "m")}
_SDR_HEADER = re.compile(r"^\W{0,2}00[A-Z]{2}SDR([23]).*", re.MULTILINE)
_SDR_WIDTHS = {"3": (16, 16), "2": (4, 10)}  # of a label and of a number
_SDR_UNITS = {"1": "m", "2": "ft", "3": "US ft"}
_NO_COORDINATES = (
    "holds no coordinates, perhaps only angles and distances. Export the points' east, north and height"
)
_WHICH_FEET = "it counts in feet, taken as 0.3048 m. For US survey feet, export it in metres"


def _gsi(path: Path, text: str) -> Table:
    rows, units = [], set()
    for number, line in enumerate(text.split("\n"), 1):
        words = {index: rest for index, *rest in _GSI_WORD.findall(line)}
        if "11" not in words or not set(words) & set(_GSI_AXES):
            continue  # a code, a station or an angle
        cells = [words["11"][2].lstrip("0") or "0"]
        for index, axis in _GSI_AXES.items():
            facts, sign, digits = words.get(index, ("....", "+", "-"))
            if digits.endswith("-"):  # not measured
                cells.append("")
                continue
            if not re.fullmatch(r"[0-9]{8}|[0-9]{16}", digits) or facts[-1] not in _GSI_UNITS:
                raise InputError(
                    path, f"line {number}: the GSI word of {axis} is cut off, or in no unit of length"
                )
            decimals, unit = _GSI_UNITS[facts[-1]]
            cells.append(f"{sign}{digits}e-{decimals} {unit}")
            units.add(unit)
        rows.append(Row(number, tuple(cells)))
    if not rows:
        raise InputError(path, f"is Leica GSI, but {_NO_COORDINATES} (words 81 to 83)")
    if "ft" in units:
        warn(path, _WHICH_FEET)
    return Table(path, [Row(0, ("point", "east", "north", "height")), *rows], "\t", "Leica GSI")


def _sdr(path: Path, text: str, header: re.Match[str]) -> Table:
    """The header ends in six options. The second is the unit, and the fifth the order of the axes."""
    label, width = _SDR_WIDTHS[header[1]]
    if not (options := re.search(r"(\d{6})\W*$", header[0][20:])):
        warn(path, "its SDR header has no options, so it is taken as north, east and height in metres")
    length, order = (options[1][1], options[1][4]) if options else ("1", "1")
    if length not in _SDR_UNITS or order not in "12":
        raise InputError(path, "its SDR header names a unit or an order of axes that is not known")
    if length == "2":
        warn(path, _WHICH_FEET)
    axes = ("north", "east", "height") if order == "1" else ("east", "north", "height")
    rows = [Row(0, ("point", *(f"{axis} ({_SDR_UNITS[length]})" for axis in axes)))]
    cuts = [4, *(4 + label + n * width for n in range(4))]
    for number, line in enumerate(text.split("\n"), 1):
        if (line := line.lstrip()).startswith("08"):
            name, *numbers = (line[start:end].strip() for start, end in pairwise(cuts))
            rows.append(Row(number, (name.lstrip("0") or name[:1], *numbers)))
    if len(rows) < 2:
        raise InputError(path, f"is Sokkia SDR, but {_NO_COORDINATES} (records 08)")
    return Table(path, rows, "\t", f"Sokkia SDR{'33' if header[1] == '3' else '2x'}")


def is_instrument_file(text: str) -> bool:
    return bool(_SDR_HEADER.search(text[:2000]) or _GSI_LINE.search(text[:2000]))


def instrument_table(path: Path, text: str) -> Table | None:
    """None for text of any other format."""
    if header := _SDR_HEADER.search(text[:2000]):
        return _sdr(path, text, header)
    return _gsi(path, text) if is_instrument_file(text) else None
