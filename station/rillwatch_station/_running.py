"""Runs an agent in real time: a live rig until it is stopped, a replay until all has its receipt."""

import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from rillwatch_station._agent import Agent
from rillwatch_station._assembly import open_agent
from rillwatch_station._errors import StationError
from rillwatch_station._replay import Replay, ReplayEpoch
from rillwatch_station._settings import Configuration

log = logging.getLogger(__name__)

# How soon a line from the controller is seen. Cameras and the server wake the loop themselves.
_TICK_S = 0.25
_WATCHDOG_EVERY_S = 5.0
# Shorter outages are everyday life, and not worth a line in the log.
_OUTAGE_S = 5.0
# A broker that has just started, or just been told of a rig, may refuse it for a moment.
_REFUSED_FOR_S = 20.0
_PROGRESS_EVERY_S = 1.0


class _LinkLog:
    """Says once that the server is out of reach, and once that it is back."""

    def __init__(self, agent: Agent) -> None:
        self._uplink = agent.uplink
        self._last_up = self._last_unrefused = time.monotonic()
        self._said: str | None = ""

    @property
    def down_for(self) -> float:
        return time.monotonic() - self._last_up

    @property
    def refused_for(self) -> float:
        return time.monotonic() - self._last_unrefused if self._uplink.link.login_refused else 0.0

    def step(self) -> None:
        fault = self._uplink.fault
        if not self._uplink.link.login_refused:
            self._last_unrefused = time.monotonic()
        if fault is None:
            self._last_up = time.monotonic()
            if self._said is not None:
                log.info("The server answers.")
            self._said = None
        elif fault != self._said and self.down_for > _OUTAGE_S:
            self._said = fault
            log.warning("%s Everything is kept, and the station goes on trying.", fault)


def run_station(configuration: Configuration, stop: threading.Event) -> None:
    """Works a live rig until `stop` is set."""
    with open_agent(configuration) as agent:
        for problem in (*configuration.warnings, *agent.source.problems()):
            log.warning("%s", problem)
        log.info("Rig %s is running, with its spool in %s.", configuration.settings.rig, agent.spool.folder)
        _tell_systemd("READY=1")
        link, patted = _LinkLog(agent), 0.0
        while not stop.is_set():
            agent.step()
            link.step()
            if time.monotonic() - patted > _WATCHDOG_EVERY_S:
                patted = time.monotonic()
                _tell_systemd("WATCHDOG=1")
            agent.wait(_TICK_S)


def replay_photos(
    configuration: Configuration,
    epochs: Iterable[ReplayEpoch],
    *,
    spool_folder: Path | None = None,
    patience_s: float | None = None,
    progress: Callable[[str, float], None] = lambda step, done: None,
) -> list[str]:
    """Sends the photos, and returns a sentence for each thing that the server refused.

    Raises `StationError` if the login is refused, or the server stays out of reach for `patience_s`.
    """
    with open_agent(configuration, replay=epochs, spool_folder=spool_folder) as agent:
        assert isinstance(agent.source, Replay)
        for warning in configuration.warnings:
            log.warning("%s", warning)
        link, shown, shown_at = _LinkLog(agent), (-1, 0), 0.0
        while True:
            agent.step()
            link.step()
            is_over = agent.source.is_done and agent.spool.is_empty
            if (
                is_over or time.monotonic() - shown_at > _PROGRESS_EVERY_S
            ) and agent.source.progress != shown:
                shown, shown_at = agent.source.progress, time.monotonic()
                progress(f"{shown[0]} of {shown[1]} photos sent", shown[0] / max(shown[1], 1))
            if is_over:
                return agent.spool.refusals()
            if link.refused_for > _REFUSED_FOR_S or (patience_s is not None and link.down_for > patience_s):
                raise StationError(f"{configuration.path}: {agent.uplink.fault}")
            agent.wait(0 if agent.source.is_working and not agent.troubles else _TICK_S)


def _tell_systemd(news: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
            line.setblocking(False)
            line.sendto(news.encode(), "\0" + address[1:] if address.startswith("@") else address)
