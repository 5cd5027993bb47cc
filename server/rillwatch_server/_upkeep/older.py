"""Results that another version of the engine made. They stand until an admin has them measured again."""

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import PENDING, Epoch, Rig
from rillwatch_server._epochs.references import mark_queued, plan_all
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import find_rig, lock_rig
from rillwatch_surface.model import Recipe

ENGINE = str(Recipe(None).version)
_SETTLED = Epoch.status.not_in(PENDING)


def _is_older(version: str | None) -> bool:
    """None is that of an epoch that was set aside, and so has no result of any engine."""
    return version is not None and Recipe(None, version=version).stale_by(Recipe(None)) == "version"


def has_older_results(session: Session) -> bool:
    """From an index, for a page that is looked at often."""
    oldest, newest = (
        session.scalar(select(end(Epoch.engine)).where(_SETTLED)) for end in (func.min, func.max)
    )
    return _is_older(oldest) or _is_older(newest)


def older_results(session: Session) -> dict[str, int]:
    """How many each rig has, by its name. Rigs without any are left out."""
    counts: dict[str, int] = {}
    query = select(Rig.name, Epoch.engine, func.count()).join(Epoch, Epoch.rig_id == Rig.id).where(_SETTLED)
    for name, version, count in session.execute(query.group_by(Rig.name, Epoch.engine).order_by(Rig.name)):
        if _is_older(version):
            counts[name] = counts.get(name, 0) + count
    return counts


def measure_older(backend: Backend, rig: str | None = None, *, dry_run: bool = False) -> dict[str, int]:
    """Queue the older results of one rig or of all, behind every new epoch. Gives their number by rig."""
    with backend.transaction() as session:
        if rig is not None and find_rig(session, rig) is None:
            raise RefusedError(f"there is no rig named {rig!r}")
        counts = {name: count for name, count in older_results(session).items() if rig in (None, name)}
    for name in () if dry_run else counts:
        with backend.transaction() as session:
            own = lock_rig(session, session.scalars(select(Rig.id).where(Rig.name == name)).one())
            for epoch in session.scalars(select(Epoch).where(Epoch.rig_id == own.id, _SETTLED)).all():
                if _is_older(epoch.engine):
                    mark_queued(epoch, backend.now())
            plan_all(session, own, backend.now())
    return counts
