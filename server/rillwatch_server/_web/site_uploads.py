"""Uploaded files of a site: unpacked, known by their content, and laid out as a site folder."""

import io
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from tempfile import mkdtemp

from fastapi import UploadFile

from rillwatch_server._errors import RefusedError
from rillwatch_server._web.limits import MEGABYTE
from rillwatch_server._web.uploads import by_own_names, save_upload, was_chosen
from rillwatch_surface import InputError, Reading, Site, readings, site_file_kind

_MOST_MEMBERS, _MOST_UNPACKED = 100, 20 * MEGABYTE
_NAMES_IN_SITE = {"site": "site.toml", "gcp_list": "gcp_list.txt"}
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


@dataclass(frozen=True)
class Proposal:
    """A site as it would be saved, and how each file that was sent was read."""

    site: Site
    readings: Sequence[Reading] = ()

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
        return [SentFile(path, site_file_kind(path)) for one in saved for path in _members(one, scratch)]


def only(files: Sequence[SentFile], *kinds: str) -> list[SentFile]:
    """Those of the kinds that a field is for. What else came in an archive with them is passed over."""
    if files and not any(file.kind in kinds for file in files):
        raise InputError(files[0].path.name, f"holds {CONTENTS[files[0].kind]}, not {CONTENTS[kinds[0]]}")
    return [file for file in files if file.kind in kinds]


@dataclass
class Draft:
    """A site folder that is being filled. `sent` has the name by which the user knows each file in it."""

    scratch: Path
    sent: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.folder = Path(mkdtemp(dir=self.scratch))

    def add(self, file: SentFile, shown: str | None = None) -> None:
        name = _NAMES_IN_SITE.get(file.kind, f"{file.kind}.csv")
        rivals = {"targets.csv", "gcp_list.txt"} if file.kind in ("targets", "gcp_list") else {name}
        if other := next((self.sent[one] for one in rivals if one in self.sent), None):
            raise RefusedError(
                f"{other} and {shown or file.path.name} both hold {CONTENTS[file.kind]}: given twice. "
                "Put it all into one file"
            )
        shutil.copyfile(file.path, self.folder / name)
        self.sent[name] = shown or file.path.name

    @contextmanager
    def reading(self) -> Iterator[list[Reading]]:
        """Refusals and readings under the user's own names. Of our files, only warnings are kept."""
        shown, found = (
            {"site.toml": "Settings", "targets.csv": "Survey", "distances.csv": "Lengths"} | self.sent,
            list[Reading](),
        )
        try:
            with by_own_names(self.scratch), readings() as read:
                yield found
        except InputError as error:
            raise InputError(shown.get(error.file, error.file), error.cause) from None
        for one in read:
            if (name := Path(one.file).name) in self.sent:
                found.append(replace(one, file=shown[name]))
            elif one.warnings:
                found.append(Reading(file=shown.get(name, name), warnings=one.warnings))
