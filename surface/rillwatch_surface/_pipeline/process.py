"""A whole site folder into a result folder, doing only what is new or changed."""

import hashlib
import json
import logging
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import UTC
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.site import read_site
from rillwatch_surface._grouping.photos import group_photos
from rillwatch_surface._pipeline.checks import check_site
from rillwatch_surface._pipeline.measure import Progress, measure_epoch
from rillwatch_surface._pipeline.result import FILE_FIELDS, VERSION, EpochResult, read_result
from rillwatch_surface._site import Epoch, Photo, Site

_STAMP_FILE = "_inputs.json"
_UNFINISHED = ".unfinished"

_log = logging.getLogger(__name__)


def process_site(folder: Path, out: Path, *, progress: Progress | None = None) -> list[EpochResult]:
    """Measure every epoch of a site folder, oldest first, and write `out/summary.json`.

    The results' file fields are relative to `out`. Raises `InputError` if the site itself cannot be used.
    """
    folder, out, progress = Path(folder), Path(out), progress or (lambda step, done: None)
    site, grouping = read_site(folder), group_photos(folder)
    check_site(folder, site, grouping.epochs, out)
    if grouping.unassigned:
        names = ", ".join(photo.name for photo in grouping.unassigned[:3])
        _log.warning(
            "%d photos fit no epoch and are listed in summary.json: %s", len(grouping.unassigned), names
        )
    results: list[EpochResult] = []
    references: dict[int, tuple[Path, str]] = {}
    previous, kept = None, set()
    for number, epoch in enumerate(grouping.epochs):
        period, title = site.settings.period(epoch.time), f"{epoch.time:%Y-%m-%d %H:%M}"
        reference, reference_stamp = references.get(period, (None, ""))
        target = out / "epochs" / f"{epoch.time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"

        def report(step: str, done: float, number: int = number, title: str = title) -> None:
            progress(f"{title}: {step}", (number + done) / len(grouping.epochs))

        stamp = _stamp(site, epoch, reference_stamp)
        if (result := _finished(target, stamp, previous)) is None:
            result = _measure_afresh(site, epoch, target, stamp, reference, previous, report)
        for warning in (*result.warnings, *([f"{result.status}: {result.reason}"] if result.reason else [])):
            _log.warning("%s: %s", title, warning)
        if result.status == "ok":
            references.setdefault(period, (target, stamp))
            previous = target
        files = {
            name: f"epochs/{target.name}/{file}" for name in FILE_FIELDS if (file := getattr(result, name))
        }
        results.append(result.model_copy(update=files))
        kept.add(target)
    _write_summary(out, site, results, grouping.unassigned)
    for stale in {path.parent for path in out.glob(f"epochs/*/{_STAMP_FILE}")} - kept:
        shutil.rmtree(stale)
    return results


def _stamp(site: Site, epoch: Epoch, reference_stamp: str) -> str:
    """A digest of all that an epoch's result depends on."""
    settings = asdict(
        replace(site.settings, name="", tillage=(), tillage_direction_deg=None, masks=frozenset())
    )
    photos = [
        (
            p.name,
            p.path.stat().st_size,
            p.path.stat().st_mtime_ns,
            site.lenses.get(p.camera),
            site.marks.get(p.name),
        )
        for p in epoch.photos
    ]
    control = site.targets, site.constraints
    inputs = VERSION, settings, sorted(site.settings.masks), control, epoch.time.isoformat(), photos
    return hashlib.sha256(repr((inputs, reference_stamp)).encode(errors="replace")).hexdigest()


def _finished(folder: Path, stamp: str, previous: Path | None) -> EpochResult | None:
    """The stored result, if it is whole and still holds."""
    with suppress(OSError, ValueError, KeyError):
        stored, result = json.loads((folder / _STAMP_FILE).read_bytes()), read_result(folder)
        whole = all((folder / name).stat().st_size == size for name, size in stored["files"].items())
        # Only an epoch without targets rests on the one before it.
        by_itself = result.control in ("targets", "stable ground")
        same_start = by_itself or stored["previous"] == (previous and previous.name)
        if stored["stamp"] == stamp and whole and same_start:
            return result
    return None


def _measure_afresh(
    site: Site,
    epoch: Epoch,
    folder: Path,
    stamp: str,
    reference: Path | None,
    previous: Path | None,
    report: Progress,
) -> EpochResult:
    """The folder appears only once it is whole, so an interrupted run leaves nothing half done."""
    scratch = folder.with_name(_UNFINISHED)
    shutil.rmtree(scratch, ignore_errors=True)
    try:
        result = measure_epoch(site, epoch, scratch, reference=reference, previous=previous, progress=report)
        files = {path.name: path.stat().st_size for path in scratch.iterdir()}
        stored = {"stamp": stamp, "previous": previous and previous.name, "files": files}
        (scratch / _STAMP_FILE).write_text(json.dumps(stored), "utf-8")
        shutil.rmtree(folder, ignore_errors=True)
        scratch.rename(folder)
    except OSError as error:
        raise InputError(folder, f"cannot be written ({error.strerror or error})") from None
    return result


def _write_summary(
    out: Path, site: Site, results: Sequence[EpochResult], unassigned: Sequence[Photo]
) -> None:
    settings = asdict(site.settings) | {
        "masks": sorted(site.settings.masks),
        "tillage": [time.isoformat() for time in site.settings.tillage],
    }
    summary = {
        "format": 1,
        "site": settings,
        "epochs": [result.model_dump(mode="json", exclude={"format"}) for result in results],
        "unassigned": [photo.name for photo in unassigned],
    }
    scratch = out / f"summary{_UNFINISHED}"
    scratch.write_text(json.dumps(summary, indent=1), "utf-8")
    scratch.replace(out / "summary.json")
