"""An epoch's folder among a site's results: when it still holds, and how it is replaced."""

import hashlib
import logging
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from rillwatch_surface._errors import InputError
from rillwatch_surface.model import Epoch, EpochResult, Recipe, Site, read_result
from rillwatch_surface.model._result import RESULT_FILE
from rillwatch_surface.pipeline._outcome import broken_off

STAMP_FILE = "_inputs.json"
UNFINISHED = ".unfinished"

_log = logging.getLogger(__name__)


class _Stamp(BaseModel):
    recipe: Recipe
    previous: str | None  # the folder that it had as its hint
    link: datetime | None  # of the link across a repair that the hint handed on
    files: dict[str, int]  # their sizes


@dataclass(frozen=True)
class Stored:
    folder: Path
    recipe: Recipe
    result: EpochResult


def recipe_of(site: Site, epoch: Epoch, reference: str | None) -> Recipe:
    """A photo counts as changed if its size or its time of saving has."""
    stats = ((photo, photo.path.stat()) for photo in epoch.photos)
    photos = [(p.name, p.camera, f"{s.st_size} {s.st_mtime_ns} {epoch.time.timestamp()}") for p, s in stats]
    return Recipe.of(site, epoch.time, photos, reference)


def digest(*recipes: Recipe | str) -> str:
    return hashlib.sha256(
        repr([r if isinstance(r, str) else astuple(r) for r in recipes]).encode()
    ).hexdigest()


def _link_of(previous: Path | None) -> datetime | None:
    link = read_result(previous).link if previous else None
    return link.time if link else None


def finished(folder: Path, wanted: Recipe, previous: Path | None) -> EpochResult | None:
    """The stored result, if it is whole and still holds."""
    with suppress(OSError, ValueError):
        stamp, result = _Stamp.model_validate_json((folder / STAMP_FILE).read_bytes()), read_result(folder)
        whole = all((folder / name).stat().st_size == size for name, size in stamp.files.items())
        # An epoch rests on the one before it only for lost targets, and for the link across a repair.
        by_itself = result.control in ("targets", "stable ground")
        same_start = by_itself or stamp.previous == (previous and previous.name)
        same_start &= result.link is None or stamp.link == _link_of(previous)
        if whole and same_start and not result.broke_off and not stamp.recipe.stale_by(wanted):
            return result
    return None


def measure_afresh(
    folder: Path, epoch: Epoch, recipe: Recipe, previous: Path | None, measure: Callable[[Path], EpochResult]
) -> EpochResult:
    """The folder appears only once it is whole, so an interrupted run leaves nothing half done."""
    scratch = folder.with_name(UNFINISHED)
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        result = _measure_or_break_off(epoch, scratch, measure)
        files = {path.name: path.stat().st_size for path in scratch.iterdir() if path.name != RESULT_FILE}
        stamp = _Stamp(
            recipe=recipe, previous=previous.name if previous else None, link=_link_of(previous), files=files
        )
        (scratch / STAMP_FILE).write_text(stamp.model_dump_json(), "utf-8")
        shutil.rmtree(folder, ignore_errors=True)
        scratch.rename(folder)
    except OSError as error:
        raise InputError(folder, f"cannot be written ({error.strerror or error})") from None
    return result


def _measure_or_break_off(epoch: Epoch, out: Path, measure: Callable[[Path], EpochResult]) -> EpochResult:
    """One epoch's bug does not stop the rest. If memory runs out, it is tried once more at once."""
    for _ in range(2):
        try:
            return measure(out)
        except (OSError, InputError):
            raise
        except Exception as error:
            result = broken_off(epoch, error)
            shutil.rmtree(out, ignore_errors=True)
            if result.broke_off == "bug":
                _log.exception("Measuring the epoch of %s met a bug in Rillwatch.", epoch.time)
                break
    out.mkdir(parents=True)
    (out / RESULT_FILE).write_text(result.model_dump_json(indent=1), "utf-8")
    return result


def write_whole(path: Path, text: str) -> None:
    scratch = path.with_name(path.name + UNFINISHED)
    try:
        scratch.write_text(text, "utf-8")
        scratch.replace(path)
    except OSError as error:
        raise InputError(path, f"cannot be written ({error.strerror or error})") from None
