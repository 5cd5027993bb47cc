"""Reads the station's settings file."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from rillwatch_protocol import CameraEntry, StationSettings
from rillwatch_station._errors import StationError

_LARGEST_FILE = 1 << 20
_FORMAT = 1
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Configuration:
    """The settings, the file they came from, and its keys that this version does not know."""

    path: Path
    settings: StationSettings
    warnings: tuple[str, ...] = ()

    @property
    def spool(self) -> Path:
        return self.beside(self.settings.spool or f"{self.path.stem}.spool")

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.settings.timezone)

    def beside(self, name: str) -> Path:
        return self.path.parent / Path(name).expanduser()

    def body(self, camera: CameraEntry) -> str | None:
        """What a camera is known by: its folder's port or its serial. None while it has none of its own."""
        if camera.folder:
            return f"disk:{self.beside(camera.folder).resolve()}"
        shared = sum(other.serial == camera.serial for other in self.settings.cameras) > 1
        return None if shared else camera.serial

    def omissions(self) -> list[str]:
        """What a live rig needs and the file leaves out."""
        found = []
        if not self.settings.cameras:
            found.append(f"{self.path.name} lists no cameras. Add a [[cameras]] table for each.")
        if unknown := [camera.name for camera in self.settings.cameras if self.body(camera) is None]:
            found.append(
                f"{self.path.name} gives no serial of its own for {', '.join(unknown)}. "
                "'rillwatch station check' lists the serials of the cameras that are plugged in."
            )
        return found


def read_settings(path: Path) -> Configuration:
    """Raises `StationError` for a file that cannot be used."""
    try:
        table = tomllib.loads(_read_text(path))
    except (ValueError, RecursionError) as error:
        raise StationError(f"{path}: not valid TOML: {error}") from None
    warnings = []
    is_newer = isinstance(table.get("format"), int) and table["format"] > _FORMAT
    for key, nearest in _unknown_keys(table, StationSettings):
        if nearest and not is_newer:
            raise StationError(f"{path}: unknown setting '{key}'. Did you mean '{nearest}'?")
        warnings.append(f"{path.name}: this version does not know the setting '{key}', and ignores it.")
    try:
        return Configuration(path.absolute(), StationSettings.model_validate(table), tuple(warnings))
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in fault["loc"])
        cause = "is missing" if fault["type"] == "missing" else f"is wrong: {fault['msg']}"
        raise StationError(f"{path}: the setting '{key}' {cause.replace('Value error, ', '')}") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise StationError(f"{path}: {error.strerror}. 'rillwatch rig add' writes this file.") from None
    if len(data) > _LARGEST_FILE:
        raise StationError(f"{path}: too large to be a station's settings")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        # A guessed code page would silently give a camera another name.
        line = data[: error.start].count(b"\n") + 1
        raise StationError(f"{path}: line {line} is not Unicode text. Save the file as UTF-8.") from None
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    # A page copied from a browser has no-break spaces. Within quotes they are the user's.
    return re.sub(r"(?m)^[^\"'\n]+", lambda found: found[0].replace("\xa0", " "), text)


def _unknown_keys(table: Any, model: type[BaseModel], within: str = "") -> Iterator[tuple[str, str | None]]:
    """Each key that `model` lacks, with the right one that it resembles."""
    for entry in table if isinstance(table, list) else [table]:
        for key, value in entry.items() if isinstance(entry, dict) else ():
            if key not in model.model_fields:
                nearest = difflib.get_close_matches(key.lower(), model.model_fields, 1, 0.7)
                yield within + key, within + nearest[0] if nearest else None
                continue
            annotation = model.model_fields[key].annotation
            for inner in (annotation, *get_args(annotation)):
                if isinstance(inner, type) and issubclass(inner, BaseModel):
                    yield from _unknown_keys(value, inner, f"{within}{key}.")
