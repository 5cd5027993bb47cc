"""Ingest and the sweeps, which of all the servers on one database only one may run."""

import logging
from contextlib import ExitStack
from typing import Any

import psycopg
from sqlalchemy.exc import OperationalError

from rillwatch_server._backend import Backend
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._database.connect import Lock, holding
from rillwatch_server._ingest.link import Link
from rillwatch_server._serve.sweeps import start_sweeps

log = logging.getLogger(__name__)


class Leader:
    """Takes the lead when it is free, and lays it down when its connection to the database breaks."""

    def __init__(self, backend: Backend, broker_url: str) -> None:
        self._backend, self._broker_url = backend, broker_url
        self._duties = ExitStack()
        self._lock: psycopg.Connection[Any] | None = None
        self._link: Link | None = None
        self._noted: str | None = None
        self._standing_by = False

    @property
    def ready(self) -> bool:
        """Stations are being heard, or that is another server's task."""
        return self._standing_by or (self._link is not None and self._link.trouble is None)

    def tend(self) -> None:
        try:
            if self._lock is None:
                self._try_for_the_lead()
            if self._lock and self._link:
                self._lock.execute("SELECT 1")
                self._link.tend()
                self._note_broker(self._link.trouble or "")
        except (psycopg.OperationalError, OperationalError) as error:
            log.error("The database does not answer: %s", str(getattr(error, "orig", error)).splitlines()[0])
            self.stop()

    def stop(self) -> None:
        self._duties.close()
        self._lock, self._link, self._noted, self._standing_by = None, None, None, False

    def _try_for_the_lead(self) -> None:
        self._lock = self._duties.enter_context(holding(self._backend.database_url, Lock.LEADER, wait=False))
        if self._lock is None:
            self._duties.close()
            if not self._standing_by:
                log.info(
                    "Another server on this database takes in the stations' messages. This one stands by."
                )
            self._standing_by = True
            return
        self._standing_by = False
        self._link = Link(self._backend, self._broker_url)
        self._duties.callback(self._link.stop)
        self._note_broker(self._link.trouble or "")  # before a sweep takes our own absence for a rig's
        self._duties.callback(start_sweeps(self._backend).shutdown, wait=False)

    def _note_broker(self, trouble: str) -> None:
        if trouble != self._noted:
            with self._backend.transaction() as session:
                note_fact(session, "broker", trouble, self._backend.now())
            self._noted = trouble
