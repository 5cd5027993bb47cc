"""Planning a rig, starting it from its plan, and checking its aim."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Response
from sqlalchemy.orm import Session

from rillwatch_server._campaigns.checks import start_check
from rillwatch_server._database import Check, Command, Rig
from rillwatch_server._rigs.plans import rig_plan
from rillwatch_server._rigs.state import health_of
from rillwatch_server._web.analysis import plans
from rillwatch_server._web.api import replies
from rillwatch_server._web.dependencies import LIGHT_TURN, Db, RowId, Technician, TheBackend, TheRig
from rillwatch_server._web.downloads import gives
from rillwatch_server._web.paths import API, image_url, rig_path
from rillwatch_surface import planning
from rillwatch_surface.printing import PlanMap

router = APIRouter()


def _checked(plan: planning.Plan) -> planning.Plan:
    return planning.make_plan(plan.model_dump(exclude_unset=True))


ThePlan = Annotated[planning.Plan, Depends(_checked)]


class Losses(replies.Reply):
    losses: list[planning.Loss]


class RigCheck(replies.Reply):
    """Ask `url` again while it is `open`. `pictures` are the URLs of what was judged, by camera."""

    id: int
    url: str
    created_at: replies.Time
    open: bool
    command: replies.Command
    from_previews: bool
    pictures: dict[str, str]
    findings: planning.Check | None
    failure: str | None


def _reply(session: Session, rig: Rig, check: Check) -> RigCheck:
    return RigCheck.of(
        check,
        url=f"{API}{rig_path(rig)}/checks/{check.id}",
        command=replies.Command.of_rig(rig, session.get_one(Command, check.command_id)),
        pictures={camera: image_url(rig, sha256, "medium") for camera, sha256 in check.pictures.items()},
    )


@router.post("/plan", dependencies=[LIGHT_TURN])
def forecast(plan: ThePlan) -> planning.Forecast:
    """What the rig would measure, draw and send. Nothing is stored."""
    return plans.forecast(plan)


@router.post("/plan/losses", dependencies=[LIGHT_TURN])
def losses(plan: ThePlan) -> Losses:
    return Losses(losses=planning.losses(plans.forecast(plan).plan))


@router.post("/plan/picture.png", dependencies=[LIGHT_TURN], **gives(".png"))
def picture(plan: ThePlan, map: PlanMap = "lod") -> Response:
    return plans.picture(plan, map)


@router.post("/plan/sheet.pdf", dependencies=[LIGHT_TURN], **gives(".pdf"))
def sheet(plan: ThePlan) -> Response:
    return plans.sheet(plan)


@router.post("/plan/rig", status_code=201, dependencies=[LIGHT_TURN], response_model_exclude_unset=True)
def start_rig(caller: Technician, plan: ThePlan, session: Db, backend: TheBackend) -> replies.Rig:
    """Register a rig with the plan's name, region, settings and cameras."""
    rig = plans.start_rig(backend, session, plan, caller.name)
    return replies.Rig.of_health(health_of(session, [rig], backend.now())[0])


@router.get("/rigs/{name}/plan")
def kept_plan(rig: TheRig, session: Db) -> planning.Plan:
    if (plan := rig_plan(session, rig)) is None:
        raise HTTPException(404, "The rig was not started from a plan.")
    return plan


@router.post("/rigs/{name}/checks", status_code=202)
def new_check(caller: Technician, rig: TheRig, session: Db, backend: TheBackend) -> RigCheck:
    """Fire the cameras, and judge their photos."""
    return _reply(session, rig, start_check(session, rig, caller.name, backend.now()))


@router.get("/rigs/{name}/checks/{check_id}")
def one_check(rig: TheRig, check_id: RowId, session: Db) -> RigCheck:
    if (check := session.get(Check, check_id)) is None or check.rig_id != rig.id:
        raise HTTPException(404, "There is no such check.")
    return _reply(session, rig, check)
