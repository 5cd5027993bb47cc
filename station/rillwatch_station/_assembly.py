"""Puts an agent together. Clock, link, cameras and controller are real unless others are passed in."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from rillwatch_protocol import Topics
from rillwatch_station._agent import Agent, Source
from rillwatch_station._cameras.bus import Bus, GphotoBus
from rillwatch_station._clock import Clock, SystemClock
from rillwatch_station._controller import Port, SerialPort
from rillwatch_station._replay import Replay, ReplayEpoch
from rillwatch_station._rig import Rig
from rillwatch_station._settings import Configuration
from rillwatch_station._spool import open_spool
from rillwatch_station._timekeeper import Timekeeper
from rillwatch_station._uplink import Link, MqttLink, Rationing, Uplink


def configured_port(configuration: Configuration) -> Port | None:
    name = configuration.settings.controller.port
    if not name:
        return None
    return SerialPort(None if name == "auto" else configuration.beside(name))


@contextmanager
def open_agent(
    configuration: Configuration,
    *,
    replay: Iterable[ReplayEpoch] | None = None,
    spool_folder: Path | None = None,
    clock: Clock | None = None,
    link: Link | None = None,
    bus: Bus | None = None,
    controller_port: Port | None = None,
) -> Iterator[Agent]:
    """The agent of a live rig, or with `replay` the same agent fed from files."""
    settings, clock = configuration.settings, clock or SystemClock()
    with ExitStack() as stack:
        spool = stack.enter_context(open_spool(spool_folder or configuration.spool))
        spool.belong_to(settings.broker.user)
        time = Timekeeper(clock, spool)
        rationing = Rationing(settings.limits, configuration.zone, spool, time)
        link = stack.enter_context(closing(link or MqttLink(configuration)))
        uplink = Uplink(link, Topics(settings.broker.user), spool, time, rationing, is_live=replay is None)
        source: Source
        if replay is None:
            bus = stack.enter_context(closing(bus or GphotoBus(settings.capture.deadline_s)))
            port = controller_port or configured_port(configuration)
            source = stack.enter_context(closing(Rig(configuration, spool, time, rationing, bus, port)))
        else:
            source = Replay(replay, spool, time)
        yield Agent(configuration, clock, spool, time, rationing, uplink, source)
        with suppress(sqlite3.Error):
            rationing.save()
