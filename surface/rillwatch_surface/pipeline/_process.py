"""A whole site folder into a result folder, doing only what is new or changed."""

import hashlib
import json
import logging
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC
from itertools import accumulate, groupby
from pathlib import Path

from pydantic import TypeAdapter

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats import read_site
from rillwatch_surface.grouping import group_photos
from rillwatch_surface.model import Epoch, EpochResult, Photo, Site, read_result
from rillwatch_surface.model._result import FILE_FIELDS, RESULT_FILE, VERSION
from rillwatch_surface.pipeline._checks import check_site
from rillwatch_surface.pipeline._measure import Progress, measure_epoch
from rillwatch_surface.pipeline._outcome import broken_off

_STAMP_FILE = "_inputs.json"
_CHOICES_FILE = "_references.json"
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
    run, previous = _Run(site, grouping.epochs, out, progress, _read_choices(out)), None
    results: list[EpochResult] = []
    for _, period in groupby(grouping.epochs, lambda epoch: site.settings.period(epoch.time)):
        for one in _measure_period(run, list(period), previous):
            previous = one.folder if one.result.status == "ok" else previous
            files = {
                name: f"epochs/{one.folder.name}/{file}"
                for name in FILE_FIELDS
                if (file := getattr(one.result, name))
            }
            results.append(one.result.model_copy(update=files))
    _write_summary(out, site, results, grouping.unassigned)
    kept = {run.folder(epoch) for epoch in grouping.epochs}
    for stale in {path.parent for path in out.glob(f"epochs/*/{_STAMP_FILE}")} - kept:
        shutil.rmtree(stale)
    return results


@dataclass(frozen=True)
class _Measured:
    folder: Path
    stamp: str
    result: EpochResult


@dataclass(frozen=True)
class _Choice:
    """What came of a period's offers of a better reference. Epochs are counted from the period's first."""

    tried: tuple[int, ...] = ()  # each is tried once, so replacing comes to an end
    reference: int | None = None  # None while it is the first usable epoch
    previous: str | None = None  # the folder that the reference had as its hint
    first_usable: int = 0


_CHOICES = TypeAdapter(dict[str, _Choice])


@dataclass
class _Run:
    """Replacing a reference overwrites the results that called for it, so `choices` keeps the outcome.

    A choice's key is a digest of the epochs that had been measured when it was made.
    """

    site: Site
    epochs: Sequence[Epoch]
    out: Path
    progress: Progress
    choices: dict[str, _Choice]
    _logged: set[tuple[Path, str]] = field(default_factory=set)

    def folder(self, epoch: Epoch) -> Path:
        return self.out / "epochs" / f"{epoch.time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"

    def measure(self, epoch: Epoch, reference: _Measured | None, previous: Path | None) -> _Measured:
        """The stored result if it still holds, or else a new one."""
        folder, title = self.folder(epoch), f"{epoch.time:%Y-%m-%d %H:%M}"
        stamp = _stamp(self.site, epoch, reference.stamp if reference else "")
        if (result := _finished(folder, stamp, previous)) is None:
            number, against = self.epochs.index(epoch), reference.folder if reference else None

            def report(step: str, done: float) -> None:
                self.progress(f"{title}: {step}", (number + done) / len(self.epochs))

            result = _measure_afresh(self.site, epoch, folder, stamp, against, previous, report)
        for warning in (*result.warnings, *([f"{result.status}: {result.reason}"] if result.reason else [])):
            if (folder, warning) not in self._logged:
                self._logged.add((folder, warning))
                _log.warning("%s: %s", title, warning)
        return _Measured(folder, stamp, result)

    def remember(self, key: str, choice: _Choice) -> None:
        self.choices[key] = choice
        scratch = self.out / f"references{_UNFINISHED}"
        scratch.write_bytes(_CHOICES.dump_json(self.choices))
        scratch.replace(self.out / _CHOICES_FILE)


def _read_choices(out: Path) -> dict[str, _Choice]:
    """Without them the same choices are made again, which only takes time."""
    with suppress(OSError, ValueError):
        return _CHOICES.validate_json((out / _CHOICES_FILE).read_bytes())
    return {}


def _measure_period(run: _Run, epochs: Sequence[Epoch], before: Path | None) -> list[_Measured]:
    """The epochs between two tillages. It starts over whenever one is offered as a better reference."""
    keys = list(accumulate(epochs, lambda key, epoch: _stamp(run.site, epoch, key), initial=""))[1:]
    furthest = max((n for n, key in enumerate(keys) if key in run.choices), default=0)
    choice = run.choices.get(keys[furthest], _Choice())
    while True:
        done = _measure_until_offer(run, epochs, before, choice)
        if not _is_offer(done[-1].result, number := len(done) - 1, choice):
            return done
        previous = next((one.folder for one in reversed(done[:-1]) if one.result.status == "ok"), before)
        choice, furthest = replace(choice, tried=(*choice.tried, number)), max(furthest, number)
        if run.measure(epochs[number], None, previous).result.is_reference:
            first = next(
                n for n, one in enumerate(done) if one.result.is_reference or one.result.reference_time
            )
            choice = replace(
                choice,
                reference=number,
                previous=previous.name if previous else None,
                first_usable=first if choice.reference is None else min(first, choice.first_usable),
            )
        run.remember(keys[furthest], choice)


def _measure_until_offer(
    run: _Run, epochs: Sequence[Epoch], previous: Path | None, choice: _Choice
) -> list[_Measured]:
    """Oldest first. Those before the first usable epoch are measured without a reference."""
    chosen = reference = None
    if choice.reference is not None:
        hint = run.out / "epochs" / choice.previous if choice.previous else None
        chosen = run.measure(epochs[choice.reference], None, hint)
    done = []
    for number, epoch in enumerate(epochs):
        if chosen and chosen.result.is_reference and number == choice.first_usable:
            reference = chosen
        is_done = reference is chosen and number == choice.reference
        done.append(one := chosen if chosen and is_done else run.measure(epoch, reference, previous))
        if _is_offer(one.result, number, choice):
            break
        reference = reference or (one if one.result.is_reference else None)
        previous = one.folder if one.result.status == "ok" else previous
    return done


def _is_offer(result: EpochResult, number: int, choice: _Choice) -> bool:
    is_better = result.usable and result.better_reference and result.reference_time is not None
    return is_better and number not in choice.tried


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
        if stored["stamp"] == stamp and whole and same_start and not result.broke_off:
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
        result = _measure_or_break_off(site, epoch, scratch, reference, previous, report)
        files = {path.name: path.stat().st_size for path in scratch.iterdir()}
        stored = {"stamp": stamp, "previous": previous and previous.name, "files": files}
        (scratch / _STAMP_FILE).write_text(json.dumps(stored), "utf-8")
        shutil.rmtree(folder, ignore_errors=True)
        scratch.rename(folder)
    except OSError as error:
        raise InputError(folder, f"cannot be written ({error.strerror or error})") from None
    return result


def _measure_or_break_off(
    site: Site, epoch: Epoch, out: Path, reference: Path | None, previous: Path | None, report: Progress
) -> EpochResult:
    """One epoch's bug does not stop the rest. If memory runs out, it is tried once more at once."""
    for _ in range(2):
        try:
            return measure_epoch(site, epoch, out, reference=reference, previous=previous, progress=report)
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
