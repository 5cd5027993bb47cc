"""Uploaded files of a site: unpacked, known by their content, and read with a site folder's checks."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from fastapi import UploadFile

from rillwatch_protocol import MAX_CAMERAS
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.limits import MEGABYTE
from rillwatch_server._web.uploads import by_own_names, save_upload, was_chosen
from rillwatch_surface import (
    InputError,
    Reading,
    Settings,
    Site,
    lens_camera,
    read_lens,
    readings,
    site_file_kind,
)
from rillwatch_surface.formats import ControlFiles, check_settings, read_changed_settings, read_control

_MOST_MEMBERS, _MOST_UNPACKED = 100, 20 * MEGABYTE
_CONTROL = {"gcp_list", "targets", "distances", "constraints"}
_TYPED_SETTINGS = (
    *("timezone", "crs", "latitude", "longitude"),
    *("cell", "m3c2_radius", "bulk_density", "tillage_direction_deg"),
)
CONTENTS = {
    "targets": "surveyed targets",
    "gcp_list": "surveyed targets",
    "distances": "tape lengths",
    "constraints": "levels, heights or angles",
    "marks": "marks in photos",
    "site": "a site's settings",
    "lens": "a lens",
}


@dataclass(frozen=True)
class SentFile:
    path: Path
    kind: str
    was_packed: bool = False


@dataclass(frozen=True)
class Proposal:
    """A site of one time as it would be saved, how each file was read, and which of its parts were sent."""

    site: Site
    readings: Sequence[Reading] = ()
    has_control: bool = False
    cameras: Sequence[str] = ()

    @property
    def warnings(self) -> list[str]:
        return [f"{one.file}: {warning}" for one in self.readings for warning in one.warnings]


def _members(path: Path, scratch: Path) -> list[Path]:
    """The files in a ZIP archive, but for the PDF of printed targets. Any other file is itself."""
    if not zipfile.is_zipfile(path):
        return [path]
    try:
        with zipfile.ZipFile(path) as archive:
            if {"[Content_Types].xml", "mimetype", "doc.kml"} & set(archive.namelist()):  # a document
                return [path]
            inside = [
                member
                for member in archive.infolist()
                if not member.is_dir()
                and not member.filename.lower().endswith((".pdf", "thumbs.db"))
                and not any(
                    part.startswith((".", "__MACOSX")) for part in PurePosixPath(member.filename).parts
                )
            ]
            if not inside:
                raise InputError(path, "this archive holds no control or lens file")
            if len(inside) > _MOST_MEMBERS or sum(member.file_size for member in inside) > _MOST_UNPACKED:
                raise InputError(
                    path, f"holds more than {_MOST_MEMBERS} files or {_MOST_UNPACKED // MEGABYTE} MB"
                )
            return [
                save_upload(UploadFile(io.BytesIO(archive.read(one)), filename=one.filename), scratch)
                for one in inside
            ]
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError) as error:
        raise InputError(path, f"this ZIP archive cannot be unpacked ({error})") from None


def sent_files(uploads: Sequence[UploadFile], scratch: Path) -> list[SentFile]:
    with by_own_names(scratch):
        saved = (save_upload(upload, scratch) for upload in uploads if was_chosen(upload))
        return [
            SentFile(path, site_file_kind(path), path != one)
            for one in saved
            for path in _members(one, scratch)
        ]


def only(files: Sequence[SentFile], *kinds: str) -> list[SentFile]:
    """Those of the kinds that a field is for. What else came in an archive with them is passed over."""
    if files and not any(file.kind in kinds for file in files):
        raise InputError(files[0].path.name, f"holds {CONTENTS[files[0].kind]}, not {CONTENTS[kinds[0]]}")
    return [file for file in files if file.kind in kinds]


@contextmanager
def _reading(scratch: Path) -> Iterator[list[Reading]]:
    """Refusals and readings under the user's own names for the files."""
    said: list[Reading] = []
    with by_own_names(scratch), readings() as read:
        yield said
    said += (replace(one, file=Path(one.file).name) for one in read)


def _by_kind(files: Sequence[SentFile], typed_lengths: bool = False) -> dict[str, Any]:
    names = {CONTENTS["distances"]: "the typed lengths"} if typed_lengths else {}
    for file in files:
        if other := names.get(content := CONTENTS[file.kind]):
            raise RefusedError(
                f"{file.path.name} and {other} both hold {content}: given twice. Put it all into one file"
            )
        names[content] = file.path.name
    return {file.kind: file.path for file in files}


def typed_settings(typed: Mapping[str, str]) -> dict[str, Any]:
    """Those of the site's settings that a form holds. An empty field means the default."""
    return {name: typed[name] or None for name in _TYPED_SETTINGS if name in typed}


def with_settings(site: Site, given: Mapping[str, Any]) -> Site:
    return replace(site, settings=replace(site.settings, **check_settings(given, site.settings)))


def with_survey(site: Site, scratch: Path, files: Sequence[SentFile]) -> Proposal:
    """A rig's site with the survey among the files."""
    if not files:
        raise RefusedError("choose the survey's file")
    with _reading(scratch) as said:
        site = read_control(site, ControlFiles(**_by_kind(only(files, "targets", "gcp_list"))))
    return Proposal(site, said, has_control=True)


def with_control(
    site: Site,
    scratch: Path,
    files: Sequence[SentFile],
    typed: Mapping[str, str],
    chosen: Mapping[str, Any] | None = None,
) -> Proposal:
    """A plot's site, in which new control replaces all the old. Only settings that are named change.

    `chosen` are a form's, which go before a `site.toml`'s, but for the time zone, which it only guessed.
    """
    lengths, datum = typed.get("lengths", ""), _typed_datum(typed)
    paths = _by_kind([file for file in files if file.kind != "lens"], bool(lengths))
    if is_new := bool(lengths or paths.keys() & _CONTROL):
        site = replace(site, targets=(), constraints=(), settings=replace(site.settings, datum=None))
    elif not (site.targets or site.constraints):
        raise RefusedError("a plot needs control: type its tape lengths, or choose its targets.csv")
    with _reading(scratch) as said:
        site = with_settings(site, chosen or {})
        written = read_changed_settings(paths.pop("site"), site.settings) if "site" in paths else {}
        if datum and "datum" in written:
            raise RefusedError("give the datum in site.toml or in the form, not in both")
        kept = {"name", *(chosen or {})} - {"timezone"}
        is_packed = any(file.kind == "site" and file.was_packed for file in files)
        if is_packed and (own := [key for key in _own_settings(site, written) if key not in kept]):
            kept |= set(own)
            unused = f"the plot keeps its own {', '.join(own)}. To change that, send site.toml by itself"
            said.append(Reading(file="site.toml", warnings=(unused,)))
        settings = replace(site.settings, **{key: one for key, one in written.items() if key not in kept})
        site = with_settings(replace(site, settings=settings), {"cell": settings.cell} | datum)
        site = read_control(site, ControlFiles(**paths, lengths=lengths))
    if datum and site.targets:
        unused = "the datum is not used, since the targets have coordinates"
        said.append(Reading(file="Settings", warnings=(unused,)))
    proposal = Proposal(site, said, has_control=is_new or bool(datum) or "datum" in written)
    return with_lenses(proposal, scratch, [file for file in files if file.kind == "lens"])


def _own_settings(site: Site, written: Mapping[str, Any]) -> list[str]:
    """Those that someone has set otherwise. The ZIP of printed targets has settings that suit a new plot."""
    usual = Settings(name="", timezone=site.settings.timezone, datum=site.settings.datum)
    return [
        key for key, new in written.items() if getattr(site.settings, key) not in (new, getattr(usual, key))
    ]


def _typed_datum(typed: Mapping[str, str]) -> dict[str, Any]:
    datum: dict[str, Any] = {name: typed[name] for name in ("origin", "x_axis") if typed.get(name)}
    if level := typed.get("level", "").replace(",", " ").replace("+", " ").replace(";", " ").split():
        datum["level"] = level
    return {"datum": datum} if datum else {}


def with_lenses(proposal: Proposal, scratch: Path, files: Sequence[SentFile], camera: str = "") -> Proposal:
    """Each file replaces the lens of the camera that it is named after. A single one may be for `camera`."""
    known, said, files = proposal.site.lenses, list(proposal.readings), only(files, "lens")
    lenses, sources = dict(known), dict[str, str]()
    for file in files:
        own, name = camera if camera and len(files) == 1 else lens_camera(file.path, lenses), file.path.name
        if own in sources:
            raise RefusedError(f"{sources[own]} and {name} are both lenses of {own}. Send one of them")
        with _reading(scratch) as read:
            lenses[own], sources[own] = read_lens(file.path), name
        new = (f"{own} is a new camera, beside {', '.join(sorted(known))}",) * (
            bool(known) and own not in known
        )
        said += (replace(one, kind=f"{own}'s {one.kind}", warnings=one.warnings + new) for one in read)
    if len(lenses) > MAX_CAMERAS:
        raise RefusedError(f"a rig has at most {MAX_CAMERAS} cameras")
    return replace(
        proposal, site=replace(proposal.site, lenses=lenses), readings=said, cameras=tuple(sources)
    )
