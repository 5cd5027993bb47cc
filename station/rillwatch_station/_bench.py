"""The bench test: do these cameras keep firing while they are also read over USB?

Some bodies lock up when a cable release and USB meet, with the session held open or with it opened after
each shot, and some only if their settings are read. Nothing but a trial tells which, so each way is tried,
and a shot counts only when its file is seen.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from rillwatch_protocol import CaptureSettings
from rillwatch_station._cameras.bus import Bus, Reply, Request, Session, time_allowed
from rillwatch_station._cameras.visit import CameraFault
from rillwatch_station._controller import Controller, ControllerError


@dataclass(frozen=True)
class Found:
    """A camera that answered, and the paths on its card."""

    port: str
    model: str
    files: frozenset[str]


@dataclass(frozen=True)
class Bench:
    bus: Bus
    controller: Controller | None
    capture: CaptureSettings


def ask(session: Session, request: Request, deadline_s: float) -> Reply:
    """Waits for the reply. Raises `CameraFault` for an error, or for none in time."""
    session.send(request)
    deadline = time.monotonic() + time_allowed(request, deadline_s)
    while (reply := session.reply()) is None:
        if time.monotonic() > deadline:
            session.close(kill=True)
            raise CameraFault({"error": "it stopped answering"})
        time.sleep(0.02)
    if "error" in reply:
        raise CameraFault(reply)
    return reply


def card_paths(session: Session, deadline_s: float, folder: str = "/") -> set[str]:
    """Of all files on the card that `session` has open."""
    reply = ask(session, {"do": "browse", "folder": folder}, deadline_s)
    below = (card_paths(session, deadline_s, one) for one in reply.get("folders", ()))
    return set(reply.get("files", ())).union(*below)


def bench_test(bench: Bench, cameras: dict[str, Found], shots: int) -> Iterator[tuple[bool, str]]:
    """For each way of holding sessions, whether every camera took every shot."""
    if not cameras or (bench.controller is None and bench.capture.trigger == "relay"):
        yield False, "It needs a camera, and the controller to fire it."
        return
    known = {name: set(camera.files) for name, camera in cameras.items()}
    # The gentlest first, before another can have upset a camera. A shot over USB needs its settings.
    for mode in ("files", "reopen", "held")[bench.capture.trigger == "usb" :]:
        try:
            taken = _trial(bench, cameras, known, shots, mode)
        except ControllerError as error:
            yield False, str(error)
            return
        counts = ", ".join(f"{name} {count}" for name, count in taken.items())
        is_whole = all(count == shots for count in taken.values())
        verdict = "This way works." if is_whole else "Do not use this way, or lengthen settle_s."
        yield is_whole, f'With session = "{mode}", of {shots} shots: {counts}. {verdict}'


def _trial(
    bench: Bench, cameras: dict[str, Found], known: dict[str, set[str]], shots: int, mode: str
) -> dict[str, int]:
    taken = dict.fromkeys(cameras, 0)
    sessions: dict[str, Session] = {}
    capture = bench.capture

    def visit(name: str, *, fires: bool = False) -> bool:
        """Whether its card has a new file."""
        if name not in sessions:
            sessions[name] = bench.bus.session()
        look = {"do": "look", "port": cameras[name].port, "model": cameras[name].model}
        try:
            ask(sessions[name], look | {"files_only": mode == "files"}, capture.deadline_s)
            new = card_paths(sessions[name], capture.deadline_s) - known[name]
            known[name] |= new
            if fires:
                ask(sessions[name], {"do": "fire"}, capture.deadline_s)
        except CameraFault:
            sessions.pop(name).close()
            return False
        return bool(new)

    def pause() -> None:
        while mode != "held" and sessions:
            sessions.popitem()[1].close()
        time.sleep(capture.settle_s)

    try:
        for name in cameras:
            visit(name)
        for _ in range(shots):
            pause()
            if capture.trigger == "relay" and bench.controller:
                bench.controller.fire()
            else:
                for name in cameras:
                    visit(name, fires=True)
            pause()
            for name in cameras:
                taken[name] += visit(name)
    finally:
        for session in sessions.values():
            session.close()
    time.sleep(capture.settle_s)
    return taken
