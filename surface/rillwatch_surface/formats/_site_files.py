"""Tells a site's files apart by their content, since downloads and people rename them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from rillwatch_config import TomlError, read_toml
from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.constraints import CONSTRAINT_NAMES, DISTANCE_NAMES, KINDS
from rillwatch_surface.formats._control.marks import MARK_NAMES, is_gcp_list
from rillwatch_surface.formats._control.survey import TARGET_NAMES
from rillwatch_surface.formats._control.total_stations import is_instrument_file
from rillwatch_surface.formats._files.folder import PHOTO_SUFFIXES, folded
from rillwatch_surface.formats._files.foreign import refuse_foreign
from rillwatch_surface.formats._files.text import decode, read_bytes
from rillwatch_surface.formats._photos.lens_documents import looks_like_lens
from rillwatch_surface.formats._tables.columns import Names, has_headings, heading
from rillwatch_surface.formats._tables.table import (
    TABLE_LIMIT,
    Table,
    is_number,
    is_whole,
    is_workbook,
    read_table,
    split_unit,
)

SiteFile = Literal["targets", "gcp_list", "distances", "constraints", "marks", "site", "lens"]

_BY_NAME: dict[str, SiteFile] = {
    r"\.toml": "site",
    r"\.(xml|ya?ml)": "lens",
    "distance|length|tape": "distances",
    "constraint": "constraints",
    "target|survey": "targets",
    "mark(?!er)": "marks",
}
_COPY = re.compile(
    r"(?:\.(?:xml|ya?ml|json))?(?: ?\(\d+\)|(?: -)? (?:copy|kopie)(?: ?\(?\d+\)?)?)*$", re.IGNORECASE
)


def _by_header(table: Table) -> SiteFile | None:
    kinds: tuple[tuple[SiteFile, Names, tuple[str, ...]], ...] = (
        ("marks", MARK_NAMES, ("image", "u", "v")),
        ("constraints", CONSTRAINT_NAMES, ("kind", "targets")),
        ("distances", DISTANCE_NAMES, ("to", "length")),
        ("targets", TARGET_NAMES, ("x", "y")),
    )
    return next((kind for kind, names, fields in kinds if has_headings(table, names, fields)), None)


def _by_values(table: Table, named: SiteFile | None) -> SiteFile | None:
    """`named` decides where the values would suit both coordinates and lengths."""
    if any(heading(row.cells[0])[0] in KINDS for row in table.rows):
        return "constraints"
    rows = [row for row in table.rows if any(is_number(split_unit(cell)[0]) for cell in row.cells[2:])]
    if not rows:
        return named
    if any(row.cells[0].lower().endswith(PHOTO_SUFFIXES) for row in rows):
        return "marks"
    if named == "marks" or (
        named and all(is_whole(row.cell(1)) or not is_number(row.cell(1)) for row in rows)
    ):
        return named
    starts, ends = ({row.cell(n) for row in rows} for n in (0, 1))
    are_labels = all(is_whole(cell) or not is_number(split_unit(cell)[0]) for cell in ends)
    is_short = all(not is_number(row.cell(3)) or re.match(r"0[.,]0", row.cell(3)) for row in rows)
    return "distances" if are_labels and is_short and (starts & ends or len(rows) < 3) else "targets"


def site_file_kind(path: Path) -> SiteFile:
    """Which of a site folder's files this is. Its name counts only where its content leaves that open."""
    path = Path(path)
    data = read_bytes(path, TABLE_LIMIT)
    named = next((kind for word, kind in _BY_NAME.items() if re.search(word, path.name.lower())), None)
    if not is_workbook(data):
        refuse_foreign(path, data)
        if is_instrument_file(text := decode(data)):
            return "targets"
        if is_gcp_list(text):
            return "gcp_list"
        if looks_like_lens(text):
            return "lens"
        with suppress(TomlError):
            if read_toml(path):
                return "site"
        if named in ("site", "lens"):  # a damaged one, whose own reader will say what is wrong
            return named
    table = read_table(path)
    if any(
        len(row.cells) > 5 and row.cells[5].lower().endswith(PHOTO_SUFFIXES) for row in table.rows[:3]
    ) and not _by_header(table):
        return "gcp_list"
    if kind := _by_header(table) or _by_values(table, named):
        return kind
    raise InputError(
        path,
        "is none of: targets (label,x,y,z), lengths (from,to,length), constraints (kind,targets), "
        "marks (image,label,u,v), a GCP list, site.toml or a lens file",
    )


def lens_camera(file: Path, cameras: Iterable[str]) -> str:
    """The camera that a lens file is named after: `Cam1 (1).xml` is cam1's, if there is a cam1."""
    stem, cameras = Path(file).stem, list(cameras)
    bare = _COPY.sub("", stem, count=1) or stem
    alike = (camera for name in (stem, bare) for camera in cameras if folded(camera) == folded(name))
    return stem if stem in cameras else next(alike, bare)
