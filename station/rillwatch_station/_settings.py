"""Reads the station's settings file."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from rillwatch_config import TomlError, first_fault, read_toml
from rillwatch_protocol import CameraEntry, StationSettings
from rillwatch_station._errors import StationError

_FORMAT = 1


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
        table = read_toml(path, only_unicode=True)  # a guessed code page would give a camera another name
    except OSError as error:
        raise StationError(f"{path}: {error.strerror}. 'rillwatch rig add' writes this file.") from None
    except TomlError as error:
        raise StationError(f"{path}: {error}") from None
    warnings = []
    is_newer = isinstance(table.get("format"), int) and table["format"] > _FORMAT
    for key, nearest in _unknown_keys(table, StationSettings):
        if nearest and not is_newer:
            raise StationError(f"{path}: unknown setting '{key}'. Did you mean '{nearest}'?")
        warnings.append(f"{path.name}: this version does not know the setting '{key}', and ignores it.")
    try:
        return Configuration(path.absolute(), StationSettings.model_validate(table), tuple(warnings))
    except ValidationError as error:
        fault = first_fault(error.errors())
        cause = "is missing" if fault.is_missing else f"is wrong: {fault.cause}"
        raise StationError(f"{path}: the setting '{fault.key}' {cause}") from None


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
