"""Wakes the sweeps. Each is idempotent and finds its work in the tables, so a missed turn loses nothing."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial

from apscheduler.schedulers.background import BackgroundScheduler
from sqlalchemy.exc import OperationalError

from rillwatch_server._backend import Backend
from rillwatch_server._broker.accounts import write_mosquitto_files
from rillwatch_server._campaigns.checks import judge_checks
from rillwatch_server._epochs.recovery import sweep_epochs
from rillwatch_server._errors import RefusedError
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._ingest.uploads import Uploads
from rillwatch_server._notices.delivery import deliver_notices
from rillwatch_server._notices.outbox import queue_reminders
from rillwatch_server._rigs.commands import expire_commands
from rillwatch_server._upkeep.discards import remove_discarded
from rillwatch_server._upkeep.retention import thin
from rillwatch_server._web.pieces import remove_abandoned_pieces

_TIDY_S = 600
_CHECKS_S = 1  # someone stands at the rig and waits
_MOST_SHARE = 0.05  # of a core, for one sweep: with many rigs it comes round less often, and ingest goes on
_LONGEST_REST_S = 60  # so that an alert still opens within five minutes

log = logging.getLogger(__name__)


def _sweep_commands(backend: Backend) -> None:
    with backend.transaction() as session:
        expire_commands(session, backend.now())


def _sweep_notices(backend: Backend) -> None:
    with backend.transaction() as session:
        queue_reminders(session, backend.now())
    deliver_notices(backend)


def _tidy(backend: Backend) -> None:
    if days := backend.settings.thin_after_days:
        thin(backend, timedelta(days=days))
    remove_discarded(backend)
    Uploads(backend.folder.incoming).remove_abandoned()
    remove_abandoned_pieces(backend)


def start_sweeps(backend: Backend) -> BackgroundScheduler:
    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # it warns each time a slow sweep skips a turn
    scheduler = BackgroundScheduler(timezone=UTC, job_defaults={"coalesce": True, "misfire_grace_time": None})
    often = sweep_epochs, sweep_health, _sweep_notices, _sweep_commands, write_mosquitto_files
    for sweep, seconds in [*((sweep, backend.settings.sweep_s) for sweep in often), (_tidy, _TIDY_S)]:
        job = paced(partial(_run, sweep, backend), seconds)
        scheduler.add_job(job, "interval", seconds=seconds, next_run_time=datetime.now(UTC))
    scheduler.add_job(partial(_run, judge_checks, backend), "interval", seconds=_CHECKS_S)
    scheduler.start()
    return scheduler


def paced(
    work: Callable[[], None],
    every_s: float,
    clock: Callable[[], float] = time.monotonic,
    cpu_clock: Callable[[], float] = time.thread_time,
) -> Callable[[], None]:
    """`work`, to be called `every_s`. It passes over the calls that would take more than its share."""
    due = clock()

    def run() -> None:
        nonlocal due
        if (began := clock()) >= due:
            used = cpu_clock()
            work()
            rest = min((cpu_clock() - used) / _MOST_SHARE, _LONGEST_REST_S)
            due = began + rest - every_s / 2  # the nearest call, though it comes a little early

    return run


def _run(sweep: Callable[[Backend], None], backend: Backend) -> None:
    try:
        sweep(backend)
    except OperationalError as error:
        log.error("A sweep missed its turn, as the database is away: %s", error.orig)
    except (RefusedError, OSError) as error:
        log.error("%s", error)
