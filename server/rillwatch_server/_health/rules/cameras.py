"""Cameras, as the station reports them and as they answer triggers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from rillwatch_protocol import CameraHealth
from rillwatch_server._health.facts import STORM_KINDS, Facts
from rillwatch_server._health.finding import Finding, sentence
from rillwatch_server._health.rules.station import nearly_full

# The opening of a station's own sentence. The alert names the camera and the time itself.
_SAID_ALREADY = re.compile(r"^.*? has not answered since \d+ \w+ \d\d:\d\d: ")
_NEEDS_A_PERSON = {"missing": "is missing", "failed": "keeps failing", "unconfigured": "is not set up"}
_NOT_YET_KNOWN = ("recovering", "unknown")
_LEAST_FOR_ONE_CAUSE = 3
_DAYS_MISSED = 2


def together(facts: Facts, each: Sequence[Finding], cameras: int, title: str, advice: str) -> list[Finding]:
    """When every camera has the same fault, it is one fault of what they share.

    Those that were reported singly before stay as they are, so that none closes while it is still broken.
    """
    single = [one for one in each if one.cause in facts.open]
    rest = [one for one in each if one.cause not in facts.open]
    everyone = len(each) >= max(cameras, _LEAST_FOR_ONE_CAUSE) and len(rest) > 1
    if not rest or not (everyone or (rest[0].kind, "") in facts.open):
        return list(each)
    what = f"{title}: {', '.join(one.subject for one in rest)}. {rest[0].what}"
    since = min(one.since for one in rest)
    return [*single, replace(rest[0], subject="", title=title, what=what, advice=advice, since=since)]


def cameras(facts: Facts) -> list[Finding]:
    """Missing, failing and not answering triggers are stages of one alert."""
    reported = {camera.name: camera for camera in (facts.live.cameras if facts.live else ())}
    seen = {name for fired in facts.triggers for name in fired.expected | fired.answered}
    names = set(reported) or seen | {subject for kind, subject in facts.open if kind == "camera" and subject}
    found = []
    for name in sorted(names):
        already = ("camera", name) in facts.open or ("camera", "") in facts.open
        health = reported.get(name)
        if finding := (health and _given_up(facts, health, already)) or _mute(facts, name, health, already):
            found.append(finding)
    advice = "Check what they share: the USB hub, the power supply, the relay and the station's settings."
    return together(facts, found, len(names), "Cameras do not answer", advice)


def _given_up(facts: Facts, camera: CameraHealth, already: bool) -> Finding | None:
    state = _NEEDS_A_PERSON.get(camera.state)
    if already and camera.state in _NOT_YET_KNOWN:  # another attempt is no recovery
        state = "still does not answer"
    if state is None:
        return None
    what = f"Camera {_named(camera)} {state}."
    if facts.live and (strangers := facts.live.unknown_serials):
        what += f" An unknown camera is plugged in: {', '.join(strangers)}."
    cause = _SAID_ALREADY.sub("", camera.fault or "Check its USB cable and its power.")
    advice = sentence(cause if cause.startswith(camera.name) else cause[:1].upper() + cause[1:])
    since = camera.since or camera.last_seen or facts.reported
    return Finding("camera", "critical", f"{camera.name} {state}", what, advice, since, camera.name)


def _mute(facts: Facts, name: str, health: CameraHealth | None, already: bool) -> Finding | None:
    """It takes no photos, though nothing else is known against it."""
    asked = (fired for fired in facts.triggers if name in fired.expected or fired.kind == "replay")
    missed = list(takewhile(lambda fired: name not in fired.answered, asked))
    count = health.missed_triggers if health else len(missed)
    if not already:
        if (health and health.state != "ok") or (facts.live and facts.live.disk_full):
            return None
        # Nothing heals a replay. Between storms each trigger is a day, too much to wait for the last try.
        needed, last = facts.limits.missed_triggers, missed[0].kind if missed else "rain"
        if count < (1 if last == "replay" else needed if last in STORM_KINDS else min(needed, _DAYS_MISSED)):
            return None
    if not count:
        return None
    triggers = f"{count} triggers" if count > 1 else "trigger"
    what = f"Camera {_named(health) if health else name} has not answered the last {triggers}."
    advice = "Check its release cable, its power and its card, and that it is set to manual focus."
    since = missed[-1].time if missed else facts.reported
    return Finding("camera", "critical", f"{name} takes no photos", what, advice, since, name)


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
