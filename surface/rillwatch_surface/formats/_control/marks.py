"""Pixel positions given by the user: `marks.csv`, and OpenDroneMap's `gcp_list.txt`."""

import csv
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.heights import with_heights
from rillwatch_surface.formats._control.survey import LABEL_NAMES, as_label
from rillwatch_surface.formats._files.folder import PHOTO_SUFFIXES
from rillwatch_surface.formats._files.foreign import refuse_foreign
from rillwatch_surface.formats._files.reading import some, understood, warn
from rillwatch_surface.formats._files.text import decode, read_bytes
from rillwatch_surface.formats._settings import FARTHEST, check_crs, crs_code
from rillwatch_surface.formats._tables.columns import find_columns
from rillwatch_surface.formats._tables.table import (
    TABLE_LIMIT,
    Row,
    Table,
    find_delimiter,
    is_blank,
    read_table,
    split_line,
)
from rillwatch_surface.formats._tables.units import names_no_unit
from rillwatch_surface.model import Target

MARK_NAMES = {
    "image": ("image", "photo", "file", "filename", "imagename", "path", "picture", "bild", "foto", "datei"),
    "label": LABEL_NAMES,
    "u": ("u", "x", "column", "col", "px", "imx", "pixelx", "imagex", "spalte"),
    "v": ("v", "y", "row", "py", "imy", "pixely", "imagey", "zeile"),
}
_CRS_LINE = re.compile(r'"?(?:epsg|esri|\+proj|\+init|wgs|etrs|nad|utm|projc|geogc|\d{4,5}$)', re.IGNORECASE)
_GCP_LINE = re.compile(r"(?:(?:[-+]?[\d.,]+(?:e[-+]?\d+)?|nan|na)[\s,;]+){5}\S", re.IGNORECASE)


@dataclass(frozen=True)
class Mark:
    line: int
    image: str
    label: str
    pixel: tuple[float, float]


@dataclass(frozen=True)
class GcpList:
    crs: str
    targets: tuple[Target, ...]
    marks: tuple[Mark, ...]


def read_marks(path: Path) -> tuple[Mark, ...]:
    table = read_table(path)
    columns = find_columns(table, MARK_NAMES, required=4)
    for axis in "uv":
        if (
            (unit := columns.units.get(axis, ""))
            and not re.search(r"\b(px|pix)", unit)
            and not names_no_unit(unit)
        ):
            raise InputError(path, f"{axis} is in '{unit[:40]}', but marks must be in pixels")
        columns.used_units[axis] = {"px": None}
    marks = []
    for row in columns.rows:
        image, label = row.cell(columns.index["image"]), as_label(row.cell(columns.index["label"]))
        if not image or not label:
            raise table.refuse(row, f"the {'label' if image else 'image'} is missing")
        pixel = table.number(row, columns.index["u"], "u"), table.number(row, columns.index["v"], "v")
        marks.append(Mark(row.line, image, label, pixel))
    columns.report("marks", len(marks))
    return tuple(marks)


def _projected(path: Path, name: str, targets: list[Target]) -> tuple[str, list[Target]]:
    """The list's coordinate system and targets. Degrees become metres in the UTM zone where they lie."""
    import pyproj

    name = crs_code(name)
    try:
        if not pyproj.CRS(name).is_geographic:
            return check_crs(name), targets
    except (pyproj.exceptions.CRSError, ValueError) as error:
        cause = error if isinstance(error, ValueError) else f"'{name[:60]}' is not one"
        raise InputError(
            path, f"the first line must be a coordinate system such as EPSG:25833: {cause}"
        ) from None
    lon, lat, _ = np.array([target.position for target in targets]).T
    if np.abs(lon).max() > 180 or np.abs(lat).max() > 90:
        raise InputError(path, f"{name} counts in degrees, but x and y are no longitude and latitude")
    zone = crs_code(f"UTM {int((lon[0] + 180) // 6) % 60 + 1}{'N' if lat[0] >= 0 else 'S'}")
    east, north = pyproj.Transformer.from_crs(name, zone, always_xy=True).transform(lon, lat)
    return zone, [
        replace(target, position=(float(x), float(y), target.position[2]))
        for target, x, y in zip(targets, east, north, strict=True)
    ]


def _filled_lines(text: str) -> list[tuple[int, str]]:
    """A spreadsheet pads them with delimiters."""
    lines = ((n, line.replace("\xa0", " ").strip(" \t,;")) for n, line in enumerate(text.split("\n"), 1))
    return [(n, line) for n, line in lines if line and not line.startswith("#")]


def is_gcp_list(text: str) -> bool:
    """Whether a line that is no header stands above one of five numbers and a photo's name."""
    first, second, *_ = [*(line for _, line in _filled_lines(text[:8000])), "", ""]
    return bool(_CRS_LINE.match(first) and _GCP_LINE.match(second))


def read_gcp_list(path: Path) -> GcpList:
    """A line with the coordinate system, then lines of `x y z u v image [label]`."""
    refuse_foreign(path, data := read_bytes(path, TABLE_LIMIT))
    filled = _filled_lines(decode(data))
    if len(filled) < 2:
        raise InputError(path, "expected a coordinate system, then lines of: x y z u v image [label]")
    try:
        delimiter = find_delimiter([line[:1000] for _, line in filled[1:200]]).replace("\t", " ")
        rows = [Row(n, tuple(map(str.strip, split_line(line, delimiter)))) for n, line in filled[1:]]
    except csv.Error as error:
        raise InputError(path, f"is not a table ({error})") from None
    table = Table(path, rows, delimiter)
    targets: dict[str, Target] = {}
    unnamed: dict[tuple[float, float, float], str] = {}
    marks = []
    for row in table.rows:
        x, y, z, u, v = (
            math.nan if name == "z" and is_blank(row.cell(n)) else table.number(row, n, name)
            for n, name in enumerate("xyzuv")
        )
        words = row.cells[5:]
        if not words:
            raise table.refuse(row, "the image is missing")
        if max(abs(x), abs(y), abs(z)) > FARTHEST:
            raise table.refuse(row, "the coordinates are too large to be in metres")
        # An image's name may hold spaces: it runs to its suffix.
        end = next((n for n, word in enumerate(words, 1) if word.lower().endswith(PHOTO_SUFFIXES)), 1)
        label = as_label(row.cell(5 + end)) or unnamed.setdefault((x, y, z), f"point{len(unnamed) + 1}")
        if targets.setdefault(label, Target(label=label, position=(x, y, z))).position != (x, y, z):
            raise table.refuse(row, f"duplicate label '{label}': an earlier line gives it other coordinates")
        marks.append(Mark(row.line, " ".join(words[:end]), label, (u, v)))
    crs, projected = _projected(path, filled[0][1].strip('"'), list(targets.values()))
    kind, units = f"targets with {len(marks):,} marks", dict.fromkeys("xyz", "m")
    understood(path, format="OpenDroneMap list", kind=kind, count=len(targets), units=units, crs=crs)
    return GcpList(crs, with_heights(path, projected), tuple(marks))


def _folded_parts(name: str) -> tuple[str, ...]:
    return PurePosixPath(unicodedata.normalize("NFKC", name).casefold()).parts


def loose_label(label: str) -> str:
    """A spreadsheet turns 007 into 7, or into 7.0."""
    return label.casefold().removesuffix(".0").lstrip("0")


def attach_marks(
    path: Path, marks: Sequence[Mark], labels: Sequence[str], photos: Sequence[str], *, any_label: bool
) -> dict[str, dict[str, tuple[float, float]]]:
    """Marks by the photos' and targets' own names. Any ending of a photo's path that is unique will do,
    with or without its suffix.

    Marks of other labels than `labels` are kept only with `any_label`.
    """
    by_ending, by_loose_label = defaultdict(list), defaultdict(list)
    for photo in photos:
        parts = _folded_parts(photo)
        for start in range(len(parts)):
            by_ending[parts[start:]].append(photo)
            by_ending[(*parts[start:-1], PurePosixPath(parts[-1]).stem)].append(photo)
    for label in labels:
        by_loose_label[loose_label(label)].append(label)

    attached: dict[str, dict[str, tuple[float, float]]] = {}
    unknown_labels, unknown_photos = set(), set()
    for mark in marks:
        image = PurePosixPath(mark.image.replace("\\", "/")).as_posix()
        parts = _folded_parts(image)
        tops = [n for n, part in enumerate(parts) if part in ("images", "surveys")]
        matches = next(filter(None, (by_ending.get(parts[start:]) for start in (0, *tops))), [])
        if len(matches) > 1 and image not in matches:
            raise InputError(
                path, f"line {mark.line}: '{image}' may be {matches[0]} or {matches[1]}. Give its whole path"
            )
        if not matches:
            unknown_photos.add(image)
        image = matches[0] if len(matches) == 1 else image
        similar = by_loose_label.get(loose_label(mark.label), [])
        label = similar[0] if len(similar) == 1 else mark.label
        if label not in similar and not any_label:
            unknown_labels.add(label)
        elif attached.setdefault(image, {}).setdefault(label, mark.pixel) != mark.pixel:
            raise InputError(path, f"line {mark.line}: target '{label}' is marked twice in {image}")
    if unknown_labels:
        warn(path, f"left out labels that the survey lacks: {some(sorted(unknown_labels), 9)}")
    if unknown_photos and photos:
        warn(path, f"{len(unknown_photos)} marked photos are missing, such as {min(unknown_photos)}")
    return attached
