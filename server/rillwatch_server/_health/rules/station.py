"""The Pi, its link and its controller."""

from collections.abc import Iterator
from datetime import timedelta

from rillwatch_server._health.facts import HOUR, Facts
from rillwatch_server._health.finding import Finding, sentence

_CLOCK_SETTLES_S = 180  # after a boot, the time server and then the controller's clock are set within this
_FREE_AGAIN_PCT = 2  # above the threshold, before a full disk or card counts as emptied


def silence(facts: Facts) -> Finding | None:
    """Time in which the server itself could not hear does not count."""
    if not (facts.live and facts.last_heard):
        return None
    start = facts.last_heard
    if ("silent", "") not in facts.open:
        start = max(start, facts.listening_since or facts.now)
    if facts.now - start < timedelta(minutes=facts.limits.silent_minutes):
        return None
    volts = facts.live.battery_v
    flat = volts is not None and volts < facts.limits.battery_low_v
    return Finding(
        "silent",
        "critical",
        "Station silent",
        "The station is silent." + (f" Its battery was at {volts:.1f} V." if volts else ""),
        "Bring a charged battery." if flat else "Check its power, then its modem and aerial.",
        facts.last_heard,
    )


def twins(facts: Facts) -> Iterator[Finding]:
    interval = timedelta(seconds=min((facts.live and facts.live.interval_s) or 0, 86400))
    if facts.twins_at and facts.now - facts.twins_at < max(HOUR, 2 * interval):
        what = (
            "Two stations send as this rig. Only the gauge that was heard first counts as rain, "
            "but the photos of both are stored."
        )
        advice = (
            "Stop the one that is not at this site, and give it a rig of its own with `rillwatch rig add`."
        )
        yield Finding("two stations", "critical", "Two stations, one rig", what, advice, facts.twins_at)


def controller(facts: Facts) -> Iterator[Finding]:
    if not (facts.live and (board := facts.live.controller)):
        return
    if board.state == "silent":
        what = "The controller does not answer, so rain may go uncounted and the cameras unfired."
        advice = sentence(board.fault or "Check its USB cable and its power.")
        yield Finding(
            "controller", "critical", "Controller silent", what, advice, board.last_seen or facts.reported
        )
        return
    needed = facts.limits.resets_an_hour
    # It stays open for some hours after the last burst, as a loose wire comes and goes.
    newest = facts.now - (6 * HOUR if ("controller", "") in facts.open else HOUR)
    bursts = zip(facts.resets, facts.resets[needed - 1 :], strict=False)
    if start := next((first for last, first in bursts if last - first <= HOUR and last > newest), None):
        count = sum(time >= start for time in facts.resets)
        what = f"The controller keeps resetting: {count} times. Each reset may hide rain."
        advice = "Check its supply and its wiring for a loose contact or damp."
        yield Finding("controller", "warning", "Controller resetting", what, advice, start)


def clock(facts: Facts) -> Iterator[Finding]:
    if not (report := facts.live):
        return
    if report.uptime_s is not None and report.uptime_s < _CLOCK_SETTLES_S and ("clock", "") not in facts.open:
        return
    own = (report.clock.error_s if report.clock else None) or (report.time - facts.reported).total_seconds()
    board = (report.controller.clock_error_s if report.controller else None) or 0
    for error, whose, advice in (
        (own, "station", "Check that it can reach a time server, and the cell of its real-time clock."),
        (
            board,
            "controller",
            "Replace the cell of its real-time clock, which times the daily photos.",
        ),
    ):
        if abs(error) > facts.limits.clock_error_s:
            what = f"The {whose}'s clock is {_span(abs(error))} {'ahead' if error > 0 else 'behind'}."
            yield Finding("clock", "warning", "Clock wrong", what, advice, facts.reported)
            return


def backlog(facts: Facts) -> Iterator[Finding]:
    if not (facts.live and (waiting := facts.live.backlog).oldest and waiting.photos):
        return
    old = facts.reported - waiting.oldest > facts.limits.backlog_hours * HOUR
    shrinking = facts.photos_waiting_earlier is not None and waiting.photos < facts.photos_waiting_earlier
    # Just after an outage it is old and has grown, but is about to shrink.
    tried = facts.hearing_since is None or facts.now - facts.hearing_since > 6 * HOUR or waiting.held
    if old and (("backlog", "") in facts.open or (tried and not shrinking)):
        advice = {
            "budget": "This month's data budget is used up. Raise it, or fetch the spool on a USB stick.",
            "battery": "They are put off to spare the battery. Check the battery and the panel.",
        }.get(waiting.held or "", "Check the signal and the data plan, or fetch the spool on a USB stick.")
        what = f"The backlog is growing: {waiting.photos} photos ({waiting.photo_bytes / 1e6:.0f} MB) wait."
        yield Finding("backlog", "warning", "Backlog growing", what, advice, waiting.oldest)


def nearly_full(free: int | None, total: int | None, limit_pct: float, already: bool) -> bool:
    return (
        free is not None
        and bool(total)
        and 100 * free < (limit_pct + _FREE_AGAIN_PCT * already) * (total or 0)
    )


def disk(facts: Facts) -> Iterator[Finding]:
    if not (report := facts.live):
        return
    advice = "Fetch the spool on a USB stick or mend the link, and remove what else fills the disk."
    if report.disk_full:
        what = "The station's disk is full, so photos stay on the cameras' cards."
        yield Finding("disk", "critical", "Disk full", what, advice, facts.reported)
    elif nearly_full(
        report.disk_free_bytes,
        report.disk_total_bytes,
        facts.limits.disk_free_pct,
        ("disk", "") in facts.open,
    ):
        what = f"The station's disk is nearly full: {(report.disk_free_bytes or 0) / 1e9:.1f} GB are free."
        yield Finding("disk", "warning", "Disk nearly full", what, advice, facts.reported)


def problems(facts: Facts) -> Iterator[Finding]:
    if facts.live and facts.live.problems:
        what = "The station reports: " + " ".join(map(sentence, facts.live.problems[:5]))
        advice = "Run `rillwatch station check` on it."
        yield Finding("station", "warning", "Station needs attention", what, advice, facts.reported)


def rejects(facts: Facts) -> Iterator[Finding]:
    if facts.rejects:
        what = f"{len(facts.rejects)} of its messages were unusable. Last: {sentence(facts.rejects[0][1])}"
        advice = "They are kept aside. Check the station's version and its disk."
        yield Finding("rejects", "warning", "Messages kept aside", what, advice, facts.rejects[-1][0])


def _span(seconds: float) -> str:
    unit, name = next(
        one for one in ((86400, "days"), (3600, "hours"), (60, "minutes"), (0, "")) if seconds >= 2 * one[0]
    )
    return f"{seconds / unit:.0f} {name}" if unit else f"{seconds:.0f} seconds"
