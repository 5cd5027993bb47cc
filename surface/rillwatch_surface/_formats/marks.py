"""Pixel positions given by the user: `marks.csv`, and OpenDroneMap's `gcp_list.txt`."""

import logging
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.columns import find_columns
from rillwatch_surface._formats.folder import PHOTO_SUFFIXES
from rillwatch_surface._formats.settings import check_crs
from rillwatch_surface._formats.survey import LABEL_NAMES
from rillwatch_surface._formats.table import TABLE_LIMIT, Row, Table, read_table, split_line
from rillwatch_surface._formats.text import read_text
from rillwatch_surface._site import Target

_log = logging.getLogger(__name__)

_NAMES = {
    "image": ("image", "photo", "file", "filename", "imagename", "path", "picture", "bild", "foto", "datei"),
    "label": LABEL_NAMES,
    "u": ("u", "x", "column", "col", "px", "imx", "pixelx", "imagex", "spalte"),
    "v": ("v", "y", "row", "py", "imy", "pixely", "imagey", "zeile"),
}
_UTM = re.compile(r"WGS\s*84\s+UTM\s+(\d{1,2})\s*([NS])", re.IGNORECASE)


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
    columns = find_columns(table, _NAMES, required=4)
    marks = []
    for row in columns.rows:
        image, label = row.cell(columns.index["image"]), row.cell(columns.index["label"])
        if not image or not label:
            raise table.refuse(row, f"the {'label' if image else 'image'} is missing")
        pixel = table.number(row, columns.index["u"], "u"), table.number(row, columns.index["v"], "v")
        marks.append(Mark(row.line, image, label, pixel))
    return tuple(marks)


def _utm(zone: int, north: bool) -> str:
    return f"EPSG:{(32600 if north else 32700) + zone}"


def _projected(path: Path, name: str, targets: list[Target]) -> tuple[str, list[Target]]:
    """The list's coordinate system and targets. Degrees become metres in the UTM zone where they lie."""
    import pyproj

    if utm := _UTM.fullmatch(name):
        name = _utm(int(utm[1]), utm[2].upper() == "N")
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
    zone = _utm(int((lon[0] + 180) // 6) % 60 + 1, lat[0] >= 0)
    east, north = pyproj.Transformer.from_crs(name, zone, always_xy=True).transform(lon, lat)
    return zone, [
        replace(target, position=(float(x), float(y), target.position[2]))
        for target, x, y in zip(targets, east, north, strict=True)
    ]


def read_gcp_list(path: Path) -> GcpList:
    """A line with the coordinate system, then lines of `x y z u v image [label]`."""
    lines = enumerate(read_text(path, TABLE_LIMIT).split("\n"), 1)
    filled = [(n, line.strip()) for n, line in lines if line.strip() and not line.lstrip().startswith("#")]
    if len(filled) < 2:
        raise InputError(path, "expected a coordinate system, then lines of: x y z u v image [label]")
    table = Table(path, [Row(n, tuple(split_line(line, " "))) for n, line in filled[1:]], " ")
    targets: dict[str, Target] = {}
    unnamed: dict[tuple[float, float, float], str] = {}
    marks = []
    for row in table.rows:
        x, y, z, u, v = (table.number(row, column, name) for column, name in enumerate("xyzuv"))
        words = row.cells[5:]
        if not words:
            raise table.refuse(row, "the image is missing")
        # An image's name may hold spaces: it runs to its suffix.
        end = next((n for n, word in enumerate(words, 1) if word.lower().endswith(PHOTO_SUFFIXES)), 1)
        label = row.cell(5 + end) or unnamed.setdefault((x, y, z), f"point{len(unnamed) + 1}")
        if targets.setdefault(label, Target(label=label, position=(x, y, z))).position != (x, y, z):
            raise table.refuse(row, f"duplicate label '{label}': an earlier line gives it other coordinates")
        marks.append(Mark(row.line, " ".join(words[:end]), label, (u, v)))
    crs, projected = _projected(path, filled[0][1], list(targets.values()))
    return GcpList(crs, tuple(projected), tuple(marks))


def _folded_parts(name: str) -> tuple[str, ...]:
    return PurePosixPath(unicodedata.normalize("NFC", name).casefold()).parts


def loose_label(label: str) -> str:
    """A spreadsheet turns 007 into 7, or into 7.0."""
    return label.casefold().removesuffix(".0").lstrip("0")


def attach_marks(
    path: Path, marks: Sequence[Mark], labels: Sequence[str], photos: Sequence[str], *, any_label: bool
) -> dict[str, dict[str, tuple[float, float]]]:
    """Marks by the photos' and targets' own names. Any ending of a photo's path that is unique will do.

    Marks of other labels than `labels` are kept only with `any_label`.
    """
    by_ending, by_loose_label = defaultdict(list), defaultdict(list)
    for photo in photos:
        parts = _folded_parts(photo)
        for start in range(len(parts)):
            by_ending[parts[start:]].append(photo)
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
        _log.warning(
            "%s: left out labels that the survey lacks: %s", path, ", ".join(sorted(unknown_labels)[:9])
        )
    if unknown_photos and photos:
        _log.warning(
            "%s: %d marked photos are missing, such as %s", path, len(unknown_photos), min(unknown_photos)
        )
    return attached
