"""Procrastinate's queue, written to in the transaction that changes the epoch."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from procrastinate import SyncPsycopgConnector
from procrastinate.jobs import Job
from procrastinate.manager import JobManager
from sqlalchemy import (
    BigInteger,
    DateTime,
    Integer,
    Select,
    column,
    delete,
    func,
    select,
    table,
    text,
    update,
)
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch

QUEUE = "epochs"
MEASURE_TASK = "measure"

JOBS = table(
    "procrastinate_jobs",
    column("id", BigInteger),
    column("priority", Integer),
    column("status"),
    column("worker_id", BigInteger),
)
_WORKERS = table("procrastinate_workers", column("id", BigInteger), column("last_heartbeat", DateTime(True)))

_NO_HEARTBEAT = timedelta(seconds=30)  # three beats
_MANY = 50

_JOB_MANAGER = JobManager(SyncPsycopgConnector())  # never opened: each call brings its own connection


def defer_measurements(
    session: Session, epochs: Sequence[tuple[Epoch, int]], not_before: datetime | None = None
) -> None:
    """A job for each epoch and priority. An epoch heeds only the job that it names, so none is done twice."""
    if not epochs:
        return
    jobs = [
        Job(
            queue=QUEUE,
            task_name=MEASURE_TASK,
            task_kwargs={"epoch_id": epoch.id},
            priority=priority,
            scheduled_at=not_before,
            lock=None,
            queueing_lock=None,
        )
        for epoch, priority in epochs
    ]
    if len(jobs) > _MANY:
        # A plan that was made for the empty queue would read all of it for each job's foreign key.
        session.execute(text("DISCARD PLANS"))
    connection = session.connection().connection.driver_connection
    for (epoch, _), job in zip(
        epochs, _JOB_MANAGER.batch_defer_jobs(jobs, connection=connection), strict=True
    ):
        epoch.job_id = job.id


def live_workers() -> Select[Any]:
    """Their ids."""
    return select(_WORKERS.c.id).where(_WORKERS.c.last_heartbeat > func.now() - _NO_HEARTBEAT)


def note_heartbeat(session: Session, worker_id: int) -> bool:
    """False if the queue has forgotten this worker."""
    beat = update(_WORKERS).where(_WORKERS.c.id == worker_id).values(last_heartbeat=func.now())
    return session.scalar(beat.returning(_WORKERS.c.id)) is not None


def set_urgency(session: Session, job_id: int, priority: int) -> None:
    session.execute(
        update(JOBS).where(JOBS.c.id == job_id, JOBS.c.priority != priority).values(priority=priority)
    )


def forget_job(session: Session, job_id: int | None) -> None:
    session.execute(delete(JOBS).where(JOBS.c.id == job_id))
