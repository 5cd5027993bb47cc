"""Sweeps that keep epochs moving when photos never come or workers die."""

from sqlalchemy import Text, and_, cast, func, or_, select

from rillwatch_server._backend import Backend
from rillwatch_server._database import IN_WORK, Epoch
from rillwatch_server._database.connect import Lock
from rillwatch_server._epochs.measuring import retry_or_set_aside
from rillwatch_server._epochs.queue import JOBS, forget_job, live_workers
from rillwatch_server._epochs.readiness import queue_overdue
from rillwatch_server._epochs.references import plan
from rillwatch_server._rigs.lookup import lock_rig


def sweep_epochs(backend: Backend) -> None:
    now = backend.now()
    with backend.transaction() as session:
        overdue = session.scalars(select(Epoch.rig_id).where(Epoch.wait_until <= now).distinct()).all()
        working = select(Epoch.rig_id).where(Epoch.status.in_(IN_WORK))
        busy = session.scalars(working.distinct()).all()
    for rig_id in overdue:
        with backend.transaction() as session:
            queue_overdue(session, rig_id, now)
    for rig_id in busy:
        _recover(backend, rig_id)


def _recover(backend: Backend, rig_id: int) -> None:
    """A worker holds an epoch's lock while it measures it, so a free lock shows at once that it is gone."""
    with backend.transaction() as session:
        rig = lock_rig(session, rig_id)
        for epoch in session.scalars(
            select(Epoch).where(Epoch.rig_id == rig_id, Epoch.status == "running")
        ).all():
            if session.scalar(select(func.pg_try_advisory_xact_lock(Lock.EPOCH.value, epoch.id))):
                forget_job(session, epoch.job_id)
                epoch.interruptions += 1
                retry_or_set_aside(session, rig, epoch, "the worker went away.", backend.now())

        in_hand = and_(cast(JOBS.c.status, Text) == "doing", JOBS.c.worker_id.in_(live_workers()))
        alive = select(JOBS.c.id).where(
            JOBS.c.id == Epoch.job_id, or_(cast(JOBS.c.status, Text) == "todo", in_hand)
        )
        queued = select(Epoch).where(
            Epoch.rig_id == rig_id, Epoch.status == "queued", Epoch.job_id.is_not(None)
        )
        dropped = session.scalars(queued.where(~alive.exists())).all()
        for epoch in dropped:
            forget_job(session, epoch.job_id)
            epoch.job_id = None
        plan(session, rig, dropped, backend.now())
