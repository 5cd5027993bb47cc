"""What the measured epochs say about a rig. Only those taken outside storms count."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import takewhile
from statistics import median
from typing import Any

from rillwatch_server._health.facts import Facts, Measured
from rillwatch_server._health.finding import Finding, sentence
from rillwatch_server._health.rules.cameras import together
from rillwatch_surface.model import Unannounced

_RECORDS_IN_FLIGHT = 3  # more than these waiting, and the trigger may be among them
_CATCH_UP = timedelta(minutes=3)
_LASTING = 2  # days in a row: drops, fog and a leaf on a target go by themselves
_USUAL_DAYS = 3
_HIDING_COVER = 0.05
_MANY_TARGETS = 3


def daily_missing(facts: Facts) -> Iterator[Finding]:
    if not (facts.live and facts.missed_daily):
        return
    catching_up = facts.live.backlog.records > _RECORDS_IN_FLIGHT or (
        facts.hearing_since is not None and facts.now - facts.hearing_since < _CATCH_UP
    )
    if not catching_up or ("daily missing", "") in facts.open:
        what = "The daily epoch is missing: the cameras were not fired."
        advice = "Use 'photograph now' to save the day, and check the controller's clock and schedule."
        yield Finding("daily missing", "warning", "Daily epoch missing", what, advice, facts.missed_daily)


def daily_failed(facts: Facts) -> Iterator[Finding]:
    """Snow is nobody's fault."""
    if not facts.days or (day := facts.days[0]).status in ("ok", "snow"):
        return
    if facts.set_aside and facts.set_aside.id == day.id:
        return
    what = f"The daily epoch could not be measured ({day.status}). {sentence(day.reason or '')}".strip()
    advice = {
        "dark": "Check the cameras' exposure, and that the daily time is in daylight.",
        "no control": "Clean the targets and cut what hides them.",
        "too few images": "Check the cameras, then use 'photograph now'.",
    }.get(day.status, "Look at its photos, then use 'photograph now'.")
    yield Finding("daily failed", "warning", "Daily epoch failed", what, advice, day.time, epoch_id=day.id)


def set_aside(facts: Facts) -> Iterator[Finding]:
    if epoch := facts.set_aside:
        what = f"An epoch was set aside. {sentence(epoch.reason or '')}"
        advice = "Look at the worker's log and memory, then measure the epoch again."
        yield Finding("set aside", "warning", "Epoch set aside", what, advice, epoch.time, epoch_id=epoch.id)


def views(facts: Facts) -> list[Finding]:
    days = [day for day in facts.days if day.result.get("photos")]
    if not days:
        return []
    found, cameras = [], _by_camera(days[0], "photos")
    for camera in sorted(cameras):
        if fault := _view_fault(facts, days, camera):
            word, what, advice = fault
            what = f"The view of camera {camera} is {word}{what}."
            title = f"View of {camera} {word}"
            found.append(Finding("view", "warning", title, what, advice, days[0].time, camera, days[0].id))
    return together(facts, found, len(cameras), "All views are affected", "Check the mast and the housings.")


def _view_fault(facts: Facts, days: Sequence[Measured], camera: str) -> tuple[str, str, str] | None:
    limits, photos = facts.limits, _by_camera(days[0], "photos")
    if photos[camera].get("dark") and not all(photo.get("dark") for photo in photos.values()):
        return "dark", ", and the others' are not", "Check its window, its lens cap and its exposure."
    shifts = _series(days, "cameras", camera, "shift_px")
    # A camera that stays where it was knocked is taken as it is after about a week.
    if (
        shifts
        and shifts[0] > limits.shifted_px
        and shifts[0] - min(_shifts_or_zero(days, camera)) > limits.shifted_px
    ):
        return (
            "shifted",
            f" by {shifts[0]:.0f} pixels",
            "Check its mount, and that it still sees the targets.",
        )
    lost = _series(days, "cameras", camera, "degraded_share")[:_LASTING]
    if len(lost) == _LASTING and 100 * min(lost) > limits.wet_pct:
        return "wet or dirty", f": {lost[0]:.0%} of it is lost", "Clean its window and renew the desiccant."
    sharpness = _relative_sharpness(days, camera)
    recent, usual = sharpness[:_LASTING], sharpness[_LASTING:]
    blurred = len(usual) >= _USUAL_DAYS and 100 * max(recent) < limits.blurred_pct * median(usual)
    # After a week the blurred photos would be the usual ones.
    still = ("view", camera) in facts.open and bool(sharpness) and 100 * sharpness[0] < limits.blurred_pct
    return ("blurred", "", "Clean its window and check its focus.") if blurred or still else None


def _by_camera(day: Measured, part: str) -> dict[str, dict[str, Any]]:
    return {one["camera"]: one for one in (day.result.get(part) or {}).values()}


def _series(days: Sequence[Measured], part: str, camera: str, name: str) -> list[float]:
    values = (_by_camera(day, part).get(camera, {}).get(name) for day in days)
    return [value for value in values if value is not None]


def _shifts_or_zero(days: Sequence[Measured], camera: str) -> list[float]:
    """A reference has no shift, and counts as none."""
    return [
        views[camera].get("shift_px") or 0 for day in days if camera in (views := _by_camera(day, "cameras"))
    ]


def _relative_sharpness(days: Sequence[Measured], camera: str) -> list[float]:
    """Against the same day's median, since light and soil change the sharpness of all photos alike."""
    ratios = []
    for day in days:
        values = {
            name: one["sharpness"] for name, one in _by_camera(day, "photos").items() if one.get("sharpness")
        }
        if camera in values:
            ratios.append(values[camera] / median(values.values()))
    return ratios


def unannounced(facts: Facts) -> Iterator[Finding]:
    """A night or a snowy day shows nothing either way, so the newest day that could tell decides."""
    days = [day for day in facts.days if day.result.get("cameras") or day.result.get("unannounced")]

    def changes(day: Measured) -> dict[str, Unannounced]:
        found = map(Unannounced.model_validate, day.result.get("unannounced") or ())
        return {one.camera or "": one for one in found}

    for subject, change in (changes(days[0]) if days else {}).items():
        showing = list(takewhile(lambda day: subject in changes(day), days))  # noqa: B023
        title = f"{subject}: another {change.kind}" if subject else "Most targets moved"
        advice = "Open the rig's History to record it. The epochs since then are measured again."
        yield Finding(
            "unannounced", "warning", title, change.text, advice, showing[-1].time, subject, days[0].id
        )


def targets(facts: Facts) -> Iterator[Finding]:
    days = [day for day in facts.days if day.status == "ok" and day.result]
    if not days:
        return
    moved = days[0].result.get("rejected_targets") or []
    yield from _about_targets(facts, days[0], "moved", moved, "Fix it in place and survey it again.")
    cover = days[0].result.get("cover") or {}
    weather = max(cover.get("snow", 0), cover.get("water", 0)) > _HIDING_COVER
    missing = [set(day.result.get("missing_targets") or ()) for day in days]
    seen_before = set().union(*(day.result.get("targets") or () for day in days[_LASTING:]))
    newly = set() if weather else seen_before.intersection(*missing[:_LASTING])
    known = {label for label in missing[0] if {("target lost", label), ("target lost", "")} & set(facts.open)}
    lost = sorted(newly | known)
    yield from _about_targets(facts, days[0], "lost", lost, "Clean it and cut what hides it.")


def _about_targets(
    facts: Facts, day: Measured, how: str, labels: Sequence[str], advice: str
) -> Iterator[Finding]:
    kind = f"target {how}"
    new = [label for label in labels if (kind, label) not in facts.open]
    groups = {label: [label] for label in labels}
    if len(new) >= _MANY_TARGETS or (new and (kind, "") in facts.open):
        groups = {"": new} | {label: [label] for label in labels if label not in new}
    for subject, members in groups.items():
        name = f"Target{'s' * (len(members) > 1)} {', '.join(members)}"
        what = (
            f"{name} {'moved, or no longer fits the survey' if how == 'moved' else 'can no longer be found'}."
        )
        yield Finding(kind, "warning", f"{name} {how}", what, advice, day.time, subject, day.id)


def precision(facts: Facts) -> Iterator[Finding]:
    days = [day for day in facts.days if day.status == "ok" and day.median_precision]
    values = [day.median_precision or 0 for day in days]
    recent, usual = values[:_USUAL_DAYS], values[_USUAL_DAYS:]
    if len(usual) < _USUAL_DAYS:
        return
    level = median(recent) if ("precision", "") in facts.open else min(recent)
    if level > facts.limits.precision_factor * median(usual):
        what = f"Precision has gone from {1000 * median(usual):.1f} mm to {1000 * level:.1f} mm."
        advice = "Clean the windows and the targets, and check each camera's focus."
        since = days[_USUAL_DAYS - 1].time
        yield Finding("precision", "warning", "Precision worse", what, advice, since, epoch_id=days[0].id)


def erosion(facts: Facts) -> Iterator[Finding]:
    storm = facts.erosion
    if storm and storm.rain_mm and storm.lowering > max(storm.lowering_95, facts.limits.erosion_mm / 1000):
        what = (
            f"After {storm.rain_mm:.1f} mm of rain the surface is {1000 * storm.lowering:.1f} ± "
            f"{1000 * storm.lowering_95:.1f} mm lower (95 %). That includes settling."
        ) + (f" Its epochs are flagged: {', '.join(storm.flags)}." if storm.flags else "")
        advice, subject = "Look at the change map.", f"epoch {storm.epoch_id}"
        yield Finding(
            "erosion", "info", "Erosion after rain", what, advice, storm.start, subject, storm.epoch_id
        )
