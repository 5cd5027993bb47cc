"""Tries each part of a station, and says what to fix."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import UTC, datetime

from rillwatch_protocol import Probe, ProbeReply, ProtocolError, Topics, decode_down
from rillwatch_station._assembly import configured_port
from rillwatch_station._bench import Bench, Found, ask, bench_test, card_paths
from rillwatch_station._cameras.bus import Bus, GphotoBus
from rillwatch_station._cameras.condition import FIND_IT
from rillwatch_station._cameras.position import card_defect, is_same_serial
from rillwatch_station._cameras.visit import CameraFault
from rillwatch_station._controller import Controller, ControllerError, Port
from rillwatch_station._settings import Configuration
from rillwatch_station._spool import open_spool
from rillwatch_station._spool.spool import MEGABYTE
from rillwatch_station._uplink import Link, MqttLink
from rillwatch_station._uplink.rationing import UNWIRED_V
from rillwatch_station._uplink.uplink import SERVER_SILENT
from rillwatch_station._uplink.upload import LARGEST_CHUNK

_BROKER_WAIT_S = 35.0
_SERVER_WAIT_S = 15.0
_LARGE_PROBE_WAIT_S = 60.0
_CLOCK_ERROR_S = 60.0
_DIALOUT = "A user of its port must be in the group dialout: sudo adduser USER dialout, and log in again."
_NEVER_SLEEPS = ("0", "off", "disable", "disabled")


@dataclass(frozen=True)
class Finding:
    """`text` says what was seen or, if not `ok`, what to fix."""

    part: str
    ok: bool
    text: str


def check_station(
    configuration: Configuration, *, shots: int = 0, bus: Bus | None = None, port: Port | None = None
) -> Iterator[Finding]:
    """With `shots`, also the bench test. Raises `StationError` while an agent has the hardware."""
    settings = configuration.settings
    with ExitStack() as stack:
        spool = stack.enter_context(open_spool(configuration.spool))
        for text in (*configuration.warnings, *configuration.omissions()):
            yield Finding("settings", False, text)
        free = f"{spool.disk()[0] / MEGABYTE:.0f} MB are free in {spool.folder}."
        has_room = spool.room(settings.limits) > 0
        yield Finding("disk", has_room, free if has_room else f"{free} That leaves no room for photos.")
        port = port or configured_port(configuration)
        controller = stack.enter_context(closing(Controller(port))) if port else None
        yield from _check_controller(configuration, controller)
        bus = stack.enter_context(closing(bus or GphotoBus(settings.capture.deadline_s)))
        found: dict[str, Found] = {}
        yield from _check_cameras(configuration, bus, found)
        with closing(MqttLink(configuration)) as link:
            yield from _check_server(link, Topics(settings.broker.user))
        if shots:
            for ok, text in bench_test(Bench(bus, controller, settings.capture), found, shots):
                yield Finding("bench", ok, text)


def _check_controller(configuration: Configuration, controller: Controller | None) -> Iterator[Finding]:
    if controller is None:
        by_usb = configuration.settings.capture.trigger == "usb"
        advice = "" if by_usb else " Name its path in /dev/serial/by-id as 'port' under [controller]."
        yield Finding("controller", by_usb, f"None is set up, so no rain is logged.{advice}")
        return
    try:
        status, readings = controller.status(), controller.read_sensors()
    except ControllerError as error:
        is_denied = isinstance(error.__cause__, PermissionError)
        yield Finding("controller", False, f"{error} {_DIALOUT}" if is_denied else str(error))
        return
    yield Finding("controller", True, f"It answers, and has counted {status.cursor.tips} tips.")
    if not status.rtc_answers:
        yield Finding("controller", False, "Its clock module does not answer. Check its wiring.")
    if readings.temperature_c is None:
        yield Finding("controller", False, "The DHT sensor does not answer. Check its wiring.")
    volts = f"Battery {readings.battery_v:.2f} V, panel {readings.panel_v:.2f} V, "
    volts += f"soil probe {readings.soil_v:.2f} V."
    is_low = UNWIRED_V < readings.battery_v < configuration.settings.limits.low_battery_v
    yield Finding("controller", not is_low, f"{volts} Charge the battery." if is_low else volts)


def _check_cameras(configuration: Configuration, bus: Bus, found: dict[str, Found]) -> Iterator[Finding]:
    entries, deadline = configuration.settings.cameras, configuration.settings.capture.deadline_s
    bodies = {entry.name: body for entry in entries if (body := configuration.body(entry))}
    ports = {body: "folder" for body in bodies.values() if body.startswith("disk:")}
    if len(ports) < len(entries) or not entries:
        try:
            with closing(bus.session()) as session:
                ports |= dict(ask(session, {"do": "detect"}, deadline)["cameras"])
        except CameraFault as fault:
            yield Finding("cameras", False, f"They cannot be listed: {fault}.")
    for port, model in ports.items():
        try:
            with closing(bus.session()) as session:
                report = ask(session, {"do": "look", "port": port, "model": model}, deadline)
                paths = card_paths(session, deadline)
        except CameraFault as fault:
            if not fault.absent:
                yield Finding("cameras", False, f"The {model} at {port} cannot be opened: {fault}.")
            continue
        serials = report["serials"]
        name = next(
            (name for name, body in bodies.items() if any(is_same_serial(body, s) for s in serials)), None
        )
        if name is None:
            serial = json.dumps(serials[0]) if serials else "(it reports none)"
            yield Finding(
                "cameras", False, f"A {model} is not in the settings. Give its camera: serial = {serial}"
            )
        else:
            found[name] = Found(port, model, frozenset(paths))
            defect = card_defect(report, model, paths)
            yield from _judge_camera(name, model, report.get("settings", {}), defect, len(paths))
    for name in sorted(bodies.keys() - found.keys()):
        advice = "Check the folder." if bodies[name] in ports else f"Is that its serial? {FIND_IT}"
        yield Finding(name, False, f"Not found ({bodies[name].removeprefix('disk:')}). {advice}")


def _judge_camera(
    name: str, model: str, settings: dict[str, str], defect: str | None, files: int
) -> Iterator[Finding]:
    yield Finding(name, not defect, f"It {defect}" if defect else f"The {model} answers, with {files} files.")
    if "manual" not in (focus := settings.get("focus_mode", "manual")).lower():
        yield Finding(
            name, False, f"Its focus mode is {focus}. Set the lens to manual focus, and tape the ring."
        )
    if settings.get("auto_power_off", "0").lower() not in _NEVER_SLEEPS:
        yield Finding(name, False, "It switches itself off. Disable auto power-off in its menu.")
    if settings.get("image_format", "").upper() in ("RAW", "CRAW"):
        yield Finding(name, False, "It stores RAW alone, which is not measured. Set it to JPEG or RAW+JPEG.")


def _check_server(link: Link, topics: Topics) -> Iterator[Finding]:
    if not _wait(lambda: link.connection is not None or link.fault is not None, _BROKER_WAIT_S) or link.fault:
        advice = "Check [broker] in the settings, and the station's internet link."
        yield Finding("server", False, f"{link.fault or 'The broker does not answer.'} {advice}")
        return
    began = time.monotonic()
    if (reply := _round_trip(link, topics, 0, _SERVER_WAIT_S)) is None:
        yield Finding("server", False, SERVER_SILENT)
        return
    yield Finding("server", True, f"It answered in {time.monotonic() - began:.2f} s.")
    if abs(error := (datetime.now(UTC) - reply.time).total_seconds()) > _CLOCK_ERROR_S:
        yield Finding("clock", False, f"This machine's is {error:+.0f} s off the server's. Switch on NTP.")
    # A broker drops an oversized message without a word.
    if _round_trip(link, topics, LARGEST_CHUNK, _LARGE_PROBE_WAIT_S) is None:
        text = f"{LARGEST_CHUNK} bytes at once did not get through. Raise the broker's limit to 512 KiB."
        yield Finding("server", False, text)


def _round_trip(link: Link, topics: Topics, padding: int, seconds: float) -> ProbeReply | None:
    probe = Probe(id=f"check-{time.time_ns()}")
    link.publish(topics.messages, probe.model_dump_json().encode() + b" " * padding)
    replies: list[ProbeReply] = []

    def is_answered() -> bool:
        for payload in link.receive():
            try:
                message = decode_down(payload)
            except ProtocolError:
                continue
            if isinstance(message, ProbeReply) and message.id == probe.id:
                replies.append(message)
        return bool(replies) or link.connection is None

    _wait(is_answered, seconds)
    return replies[0] if replies else None


def _wait(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
