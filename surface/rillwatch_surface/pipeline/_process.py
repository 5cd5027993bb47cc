"""A whole site folder into a result folder, doing only what is new or changed."""

import json
import logging
import shutil
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import accumulate, groupby
from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from rillwatch_surface.formats import read_site, read_weather, write_weather
from rillwatch_surface.grouping import group_photos
from rillwatch_surface.model import (
    Air,
    Epoch,
    EpochResult,
    Event,
    Photo,
    Site,
    air_before,
    choice_for,
    nearest_of,
    review,
)
from rillwatch_surface.model._events import CHOICES
from rillwatch_surface.model._result import FILE_FIELDS, RESULT_FILE
from rillwatch_surface.model._site import settings_as_json
from rillwatch_surface.pipeline._checks import check_site
from rillwatch_surface.pipeline._measure import Progress, measure_epoch
from rillwatch_surface.pipeline._stored import (
    STAMP_FILE,
    Stored,
    digest,
    finished,
    measure_afresh,
    recipe_of,
    write_whole,
)

_PROMOTIONS_FILE = "_references.json"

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
    weather = read_weather(folder, ZoneInfo(site.settings.timezone))
    temperatures = weather.temperatures
    run, previous = _Run(site, grouping.epochs, temperatures, out, progress, _read_promotions(out)), None
    _warn_of_idle_choices(run)
    results: list[EpochResult] = []
    for _, period in groupby(grouping.epochs, lambda epoch: site.period(epoch.time)):
        for one in _measure_period(run, list(period), previous):
            previous = one.folder if one.result.status == "ok" else previous
            files = {
                name: f"epochs/{one.folder.name}/{file}"
                for name in FILE_FIELDS
                if (file := getattr(one.result, name))
            }
            results.append(one.result.model_copy(update=files))
    write_weather(weather, out)
    _write_summary(out, site, results, grouping.unassigned)
    kept = {run.folder(epoch) for epoch in grouping.epochs}
    for stale in {path.parent for path in out.glob(f"epochs/*/{STAMP_FILE}")} - kept:
        shutil.rmtree(stale)
    return results


@dataclass(frozen=True)
class _Promotion:
    """What came of a period's offers of a better reference. Epochs are counted from the period's first."""

    tried: tuple[int, ...] = ()  # each is tried once, so replacing comes to an end
    reference: int | None = None  # None while it is the first usable epoch
    previous: str | None = None  # the folder that the reference had as its hint
    first_usable: int = 0


_PROMOTIONS = TypeAdapter(dict[str, _Promotion])


@dataclass
class _Run:
    """Replacing a reference overwrites the results that called for it, so `promotions` keeps the outcome.

    A promotion's key is a digest of the epochs that had been measured when it was made.
    """

    site: Site
    epochs: Sequence[Epoch]
    temperatures: Sequence[tuple[datetime, float]]
    out: Path
    progress: Progress
    promotions: dict[str, _Promotion]
    _logged: set[tuple[Path, str]] = field(default_factory=set)

    @cached_property
    def choices(self) -> dict[datetime, Event | None]:
        nearest = nearest_of(times := [epoch.time for epoch in self.epochs])
        return {time: choice_for(time, self.site.events, nearest) for time in times}

    def air(self, epoch: Epoch) -> Air | None:
        return air_before(epoch.time, self.temperatures)

    def folder(self, epoch: Epoch) -> Path:
        return self.out / "epochs" / f"{epoch.time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"

    def key(self, before: str, epoch: Epoch) -> str:
        """A digest of all that decides this epoch's standing, and that of those before it."""
        choice = self.choices[epoch.time]
        return digest(recipe_of(self.site, epoch, before), f"{choice and choice.kind} {self.air(epoch)}")

    def measure(self, epoch: Epoch, reference: Stored | None, previous: Path | None) -> Stored:
        """The stored result if it still holds, or else a new one, under the site's history."""
        folder, title = self.folder(epoch), f"{epoch.time:%Y-%m-%d %H:%M}"
        recipe = recipe_of(self.site, epoch, digest(reference.recipe) if reference else None)
        against = reference.folder if reference else None

        def report(step: str, done: float) -> None:
            self.progress(f"{title}: {step}", (self.epochs.index(epoch) + done) / len(self.epochs))

        def measure(out: Path) -> EpochResult:
            return measure_epoch(self.site, epoch, out, reference=against, previous=previous, progress=report)

        stored = finished(folder, recipe, previous) or measure_afresh(
            folder, epoch, recipe, previous, measure
        )
        result = stored.model_copy(update={"time": epoch.time, "air": self.air(epoch)})
        if (result := review(result, self.site, self.choices[epoch.time])) != stored:
            write_whole(folder / RESULT_FILE, result.model_dump_json(indent=1))
        for warning in (*result.warnings, *([f"{result.status}: {result.reason}"] if result.reason else [])):
            if (folder, warning) not in self._logged:
                self._logged.add((folder, warning))
                _log.warning("%s: %s", title, warning)
        return Stored(folder, recipe, result)

    def remember(self, key: str, promotion: _Promotion) -> None:
        self.promotions[key] = promotion
        write_whole(self.out / _PROMOTIONS_FILE, _PROMOTIONS.dump_json(self.promotions).decode())


def _warn_of_idle_choices(run: _Run) -> None:
    nearest = nearest_of(times := list(run.choices))
    for event in (event for event in run.site.events if event.kind in CHOICES):
        about = times[max(0, bisect_left(times, event.time) - 1) : bisect_right(times, event.time) + 1]
        if not any(choice_for(time, [event], nearest) for time in about):
            _log.warning("events.csv: no epoch is at the time of '%s'", event.summary)


def _read_promotions(out: Path) -> dict[str, _Promotion]:
    """Without them the same ones are made again, which only takes time."""
    with suppress(OSError, ValueError):
        return _PROMOTIONS.validate_json((out / _PROMOTIONS_FILE).read_bytes())
    return {}


def _measure_period(run: _Run, epochs: Sequence[Epoch], before: Path | None) -> list[Stored]:
    """The epochs up to the next tillage or chosen reference. It starts over at a better reference."""
    keys = list(accumulate(epochs, run.key, initial=""))[1:]
    period = run.site.period(epochs[0].time)
    is_chosen = any(run.site.period(time) == period for time in run.site.references)
    furthest = max((n for n, key in enumerate(keys) if key in run.promotions), default=0)
    promotion = run.promotions.get(keys[furthest], _Promotion())
    if is_chosen:
        promotion = _Promotion(tried=tuple(range(len(epochs))))
    while True:
        done, has_offer = _measure_until_offer(run, epochs, before, promotion)
        if not has_offer:
            return done
        number = len(done) - 1
        previous = next((one.folder for one in reversed(done[:-1]) if one.result.status == "ok"), before)
        promotion, furthest = replace(promotion, tried=(*promotion.tried, number)), max(furthest, number)
        if run.measure(epochs[number], None, previous).result.is_reference:
            first = next(
                n for n, one in enumerate(done) if one.result.is_reference or one.result.reference_time
            )
            promotion = replace(
                promotion,
                reference=number,
                previous=previous.name if previous else None,
                first_usable=first if promotion.reference is None else min(first, promotion.first_usable),
            )
        run.remember(keys[furthest], promotion)


def _measure_until_offer(
    run: _Run, epochs: Sequence[Epoch], previous: Path | None, promotion: _Promotion
) -> tuple[list[Stored], bool]:
    """Oldest first, and whether the last is an offer. Those before the first usable one have no reference.

    An epoch that nothing links to the reference is the reference from then on, and is not replaced.
    """
    better = reference = None
    if promotion.reference is not None:
        hint = run.out / "epochs" / promotion.previous if promotion.previous else None
        better = run.measure(epochs[promotion.reference], None, hint)
    done = []
    for number, epoch in enumerate(epochs):
        if better and better.result.is_reference and number == promotion.first_usable:
            reference = better
        is_done = reference is better and number == promotion.reference
        done.append(one := better if better and is_done else run.measure(epoch, reference, previous))
        is_open = reference and not reference.result.new_period and number not in promotion.tried
        if is_open and one.result.usable and one.result.better_reference and one.result.reference_time:
            return done, True
        reference = one if one.result.is_reference else reference
        previous = one.folder if one.result.status == "ok" else previous
    return done, False


def _write_summary(
    out: Path, site: Site, results: Sequence[EpochResult], unassigned: Sequence[Photo]
) -> None:
    tillage = [time.isoformat() for time in site.tillage]
    summary = {
        "format": 1,
        "site": settings_as_json(site.settings) | {"tillage": tillage},
        **TypeAdapter(Site).dump_python(site, mode="json", include={"changes", "events", "zones"}),
        "epochs": [result.model_dump(mode="json", exclude={"format"}) for result in results],
        "unassigned": [photo.name for photo in unassigned],
    }
    write_whole(out / "summary.json", json.dumps(summary, indent=1))
