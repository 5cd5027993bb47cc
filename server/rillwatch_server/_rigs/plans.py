"""The plan that a rig was started from."""

from sqlalchemy.orm import Session

from rillwatch_server._database import Rig, RigPlan
from rillwatch_surface.planning import Plan


def keep_plan(session: Session, rig: Rig, plan: Plan) -> None:
    session.merge(RigPlan(rig_id=rig.id, document=plan.model_dump(mode="json")))


def rig_plan(session: Session, rig: Rig) -> Plan | None:
    kept = session.get(RigPlan, rig.id)
    return Plan.model_validate(kept.document) if kept else None
