"""Cameras, as the station reports them and as they answer triggers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from rillwatch_protocol import CameraHealth
from rillwatch_server._health.facts import Facts
from rillwatch_server._health.finding import Finding, sentence
from rillwatch_server._health.rules.station import nearly_full

_NEEDS_A_PERSON = {"missing": "is missing", "failed": "keeps failing", "unconfigured": "is not set up"}
_NOT_YET_KNOWN = ("recovering", "unknown")
_LEAST_FOR_ONE_CAUSE = 3


def together(facts: Facts, each: Sequence[Finding], cameras: int, title: str, advice: str) -> list[Finding]:
    """When every camera has the same fault, it is one fault of what they share."""
    if not each or (
        (each[0].kind, "") not in facts.open and (len(each) < max(cameras, _LEAST_FOR_ONE_CAUSE))
    ):
        return list(each)
    # Those that were reported singly before stay as they are, so that none closes while it is still broken.
    single = [one for one in each if one.cause in facts.open]
    rest = [one for one in each if one not in single]
    if len(rest) < 2 and (each[0].kind, "") not in facts.open:
        return list(each)
    if not rest:
        return single
    what = f"{title}: {', '.join(one.subject for one in rest)}. {rest[0].what}"
    since = min(one.since for one in rest)
    return [*single, replace(rest[0], subject="", title=title, what=what, advice=advice, since=since)]


def not_delivering(facts: Facts) -> list[Finding]:
    if not (report := facts.live):
        return []
    strangers = f" An unknown camera is plugged in: {', '.join(report.unknown_serials)}." * bool(
        report.unknown_serials
    )
    found = []
    for camera in report.cameras:
        state = _NEEDS_A_PERSON.get(camera.state)
        # A restarted agent begins its attempts afresh, which is no recovery.
        if state is None and camera.state in _NOT_YET_KNOWN and ("camera", camera.name) in facts.open:
            state = "still does not answer"
        if state:
            cycled = f"; its power was cycled {camera.power_cycles} times" * bool(camera.power_cycles)
            found.append(
                Finding(
                    "camera",
                    "critical",
                    f"{camera.name} {state}",
                    f"Camera {_named(camera)} {state}{cycled}.{strangers}",
                    sentence(camera.fault or "Check its USB cable and its power."),
                    camera.since or camera.last_seen or facts.reported,
                    camera.name,
                )
            )
    advice = "Check what they share: the USB hub, the cameras' power supply and the station's settings."
    return together(facts, found, len(report.cameras), "Cameras do not answer", advice)


def not_answering(facts: Facts) -> list[Finding]:
    """No photo, though nothing else is known against the camera."""
    reported = {camera.name: camera for camera in (facts.live.cameras if facts.live else ())}
    names = {name for fired in facts.triggers for name in fired.expected | fired.answered}
    names |= {subject for kind, subject in facts.open if kind == "camera silent" and subject}
    if facts.live:
        names = set(reported) or names
    found = []
    for name in sorted(names):
        health, already = (
            reported.get(name),
            {("camera silent", name), ("camera silent", "")} & set(facts.open),
        )
        if health and health.state != "ok" and not already:
            continue
        # A replay lists only the cameras that have a photo, and nothing will heal the others.
        asked = [fired for fired in facts.triggers if name in fired.expected or fired.kind == "replay"]
        missed = list(takewhile(lambda fired: name not in fired.answered, asked))  # noqa: B023
        count = health.missed_triggers if health else len(missed)
        if count and (
            already or count >= facts.limits.missed_triggers or (missed and missed[0].kind == "replay")
        ):
            found.append(
                Finding(
                    "camera silent",
                    "critical",
                    f"{name} takes no photos",
                    f"Camera {_named(health) if health else name} has not answered the last "
                    + (f"{count} triggers." if count > 1 else "trigger."),
                    "Check its release cable, its power and its card, and that it is set to manual focus.",
                    missed[-1].time if missed else facts.reported,
                    name,
                )
            )
    advice = "Check the relay and the release cable that they share."
    return together(facts, found, len(names), "Cameras take no photos", advice)


def cards(facts: Facts) -> Iterator[Finding]:
    for camera in facts.live.cameras if facts.live else ():
        free, already = camera.card_free_bytes, ("card", camera.name) in facts.open
        if nearly_full(free, camera.card_total_bytes, facts.limits.card_free_pct, already):
            what = f"The card of camera {_named(camera)} is nearly full: {(free or 0) / 1e6:.0f} MB are free."
            advice = (
                "The station frees only photos that the server has. Check its backlog, or change the card."
            )
            title = f"Card of {camera.name} nearly full"
            yield Finding("card", "warning", title, what, advice, facts.reported, camera.name)


def settings(facts: Facts) -> Iterator[Finding]:
    for camera in facts.live.cameras if facts.live else ():
        if changes := " ".join(map(sentence, camera.settings_changed)):
            what = f"The settings of camera {_named(camera)} have changed: {changes}"
            advice = "Set them back, or calibrate the lens again and accept the new settings."
            title = f"Settings of {camera.name} changed"
            yield Finding("settings", "warning", title, what, advice, facts.reported, camera.name)


def _named(camera: CameraHealth) -> str:
    return f"{camera.name} (serial {camera.serial})" if camera.serial else camera.name
