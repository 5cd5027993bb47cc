"""Starts a server and an agent, and plays the story to them faster than real time, up to the present."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path

import tomli_w

from rillwatch._demo.field import Field, write_site
from rillwatch._demo.hardware import Hardware
from rillwatch._demo.outcome import Outcome, describe
from rillwatch._demo.story import HOUR, SCHEDULE
from rillwatch_config import read_toml
from rillwatch_server import Backend, RefusedError, add_rig, rig_summaries, serve, sign_in_link
from rillwatch_station import read_settings
from rillwatch_station.simulation import Agent, open_agent

RIG = "demo"
_TELEMETRY_S = 600  # also the clock's longest stride
_BUSY_STRIDE_S = 10  # while the agent has something to finish
_LOOK_S = 0.5
_SWEEP_S = 2
_STALLED_S = 600  # of real time: many times the first compilation on a slow machine


class DemoError(Exception):
    """A part of the system did not do its share. The message says which."""


class Demo:
    """The simulated rig, its agent and the server that they report to."""

    def __init__(
        self, backend: Backend, field: Field, hardware: Hardware, agent: Agent, stop: threading.Event
    ) -> None:
        self._backend, self._field, self._hardware, self._agent, self._stop = (
            backend,
            field,
            hardware,
            agent,
            stop,
        )

    @cached_property
    def address(self) -> str:
        """A link that signs its visitor in. Made once, since a second would revoke the first."""
        return sign_in_link(self._backend, "demo")

    def play(self, progress: Callable[[str, float], None]) -> str | None:
        """Run until the story is over and measured, and describe the result. None if stopped before."""
        story, shown, moved = self._hardware.story, "", time.monotonic()
        while not self._stop.is_set():
            self._run_for(_LOOK_S)
            reached = self._hardware.wall()
            is_told = reached >= story.end and time.time() - reached < _BUSY_STRIDE_S and self._agent.settled
            outcome = Outcome(**vars(rig_summaries(self._backend)[RIG]))
            step = outcome.awaited() if is_told else story.chapter(reached)
            if step is None:
                return self._conclude(outcome)
            if step != shown:
                told = min(1.0, (reached - story.start) / (story.end - story.start))
                progress(step, told * (0.4 + 0.6 * outcome.measured / max(1, len(outcome.epochs))))
                shown, moved = step, time.monotonic()
            elif time.monotonic() - moved > _STALLED_S:
                cause = self._agent.uplink.fault or next(iter(self._agent.troubles), "")
                raise DemoError(f"no progress for {_STALLED_S // 60} minutes at '{step}'. {cause}".strip())
        return None

    def carry_on(self) -> None:
        """Keep the rig running in real time until stopped. It still obeys the pages' commands."""
        while not self._stop.is_set():
            self._run_for(_LOOK_S)

    def _conclude(self, outcome: Outcome) -> str:
        if fault := outcome.fault():
            raise DemoError(fault)
        return describe(outcome, self._field, self._hardware.story)

    def _run_for(self, seconds: float) -> None:
        agent, deadline = self._agent, time.monotonic() + seconds
        while time.monotonic() < deadline and not self._stop.is_set():
            # The agent's deadlines run on this clock, so it must not race while real work is under way.
            if agent.working or not agent.uplink.is_up or time.time() - self._hardware.wall() < 1:
                began = time.monotonic()
                agent.wait(0.1)
                stride = time.monotonic() - began
            else:
                stride = _TELEMETRY_S if agent.settled else _BUSY_STRIDE_S
            self._hardware.advance(stride, time.time())
            agent.step()  # last, so that a stop leaves no tip unread on the simulated board


@contextmanager
def open_demo(data: Path, port: int | None, stop: threading.Event) -> Iterator[Demo | None]:
    """The demo on the server's folder `data`. None if `stop` was set while it started."""
    with _server(data, port, stop) as backend:
        if backend is None:
            yield None
            return
        folder, field = backend.folder.path / "demo", Field()
        _refuse_real_data(backend, folder)
        write_site(field, folder / "site")
        with closing(Hardware(folder, field, time.time())) as hardware:
            settings = folder / "station.toml"
            add_rig(backend, RIG, folder / "site", settings)
            _wire_up(settings, field)
            with open_agent(read_settings(settings), clock=hardware, controller_port=hardware.board) as agent:
                yield Demo(backend, field, hardware, agent, stop)


@contextmanager
def _server(data: Path, port: int | None, stop: threading.Event) -> Iterator[Backend | None]:
    """`serve` in a thread. Should it end by itself, it sets `stop` and its error is raised."""
    ready: Future[Backend | None] = Future()
    leave = threading.Event()

    def run() -> None:
        try:
            serve(data, leave, ready.set_result, port=port, mqtt_port=0, sweep_s=_SWEEP_S, log_level="error")
        finally:
            stop.set()
            if not ready.done():
                ready.set_result(None)

    with ThreadPoolExecutor(1, "serve") as pool:
        serving = pool.submit(run)
        try:
            yield ready.result()
        finally:
            leave.set()
            serving.result()


def _refuse_real_data(backend: Backend, folder: Path) -> None:
    if not folder.is_dir() and (rig := next(iter(rig_summaries(backend)), None)):
        raise RefusedError(
            f"{backend.folder.path}: holds the rig '{rig}'. Give the demo a folder of its own."
        )


def _wire_up(settings: Path, field: Field) -> None:
    """Edit the station's settings as its builder would, with folders for cameras."""
    table = read_toml(settings)
    table["cameras"] = [{"name": name, "folder": f"cards/{name}"} for name in field.mounts]
    table["schedule"] = SCHEDULE.model_dump(mode="json")
    table["capture"] = {"poll_s": 12 * HOUR}
    table["limits"] = {"telemetry_s": _TELEMETRY_S}
    settings.write_text(tomli_w.dumps(table), "utf-8")
