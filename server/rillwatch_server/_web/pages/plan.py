"""Planning a rig. The whole plan stands in the address, so it can be kept, sent and gone back to."""

import calendar
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

from fastapi import APIRouter, Depends, Request, Response, UploadFile

from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.register import check_name
from rillwatch_server._web.analysis import plans
from rillwatch_server._web.dependencies import LIGHT_TURN, Db, Scratch, Technician, TheBackend
from rillwatch_server._web.pages.forms import Text
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done, page
from rillwatch_surface import InputError, planning
from rillwatch_surface.printing import PLAN_MAPS, PlanMap

router = APIRouter()

PLAN_PAGE = "/tools/plan"


def _asked(request: Request) -> planning.Plan:
    return plans.typed_plan(request.query_params)


Asked = Annotated[planning.Plan, Depends(_asked)]


@router.get(PLAN_PAGE, dependencies=[LIGHT_TURN])
def plan_page(request: Request, map: PlanMap = "lod", losses: bool = False) -> Response:
    """A plan that cannot be is no error here: its cause takes the picture's place."""
    typed = dict(request.query_params) or plans.FIRST_FORM
    values: dict[str, Any] = {"found": None}
    try:
        found = plans.forecast(plan := plans.typed_plan(typed))
        values = {
            "found": found,
            "is_proposed": plan != found.plan,
            "whole_query": urlencode(plans.form_of(found.plan)),
            "losses": planning.losses(found.plan) if losses else [],
        }
    except (InputError, RefusedError) as error:
        values["cause"] = str(error.worded() if isinstance(error, InputError) else error)
    shared = {"fields": plans.plan_fields(), "maps": PLAN_MAPS, "months": calendar.month_abbr}
    return page(request, "tools/plan.html", typed=typed, shown=map, **shared, **values)


@router.post(PLAN_PAGE)
def open_file(request: Request, file: UploadFile, scratch: Scratch) -> Response:
    (path := scratch / "Planned rig.toml").write_bytes(file.file.read())
    try:
        plan = planning.read_plan(path)
    except InputError as error:
        raise RefusedError(f"{(file.filename or 'the file')[:80]}: {error.cause}") from None
    return done(request, f"{PLAN_PAGE}?{urlencode(plans.form_of(plan))}")


@router.get(f"{PLAN_PAGE}/picture.png", dependencies=[LIGHT_TURN])
def picture(plan: Asked, map: PlanMap = "lod") -> Response:
    return plans.picture(plan, map)


@router.get(f"{PLAN_PAGE}/sheet.pdf", dependencies=[LIGHT_TURN])
def sheet(plan: Asked) -> Response:
    return plans.sheet(plan)


@router.get(f"{PLAN_PAGE}/plan.toml")
def plan_file(plan: Asked) -> Response:
    return plans.attachment(planning.plan_text(plan), "plan.toml", "application/toml")


@router.get(f"{PLAN_PAGE}/targets.csv", dependencies=[LIGHT_TURN])
def survey_form(plan: Asked) -> Response:
    return plans.attachment(planning.survey_form(plans.forecast(plan).plan), "targets.csv", "text/csv")


@router.post("/setup/plan", dependencies=[LIGHT_TURN])
def start_rig(
    request: Request,
    caller: Technician,
    session: Db,
    backend: TheBackend,
    plan: Text,
    name: Text,
    timezone: Text = "",
) -> Response:
    check_name(name := name.strip())
    typed = {"timezone": timezone, **dict(parse_qsl(plan)), "name": name}
    rig = plans.start_rig(backend, session, plans.typed_plan(typed), caller.name)
    return done(request, f"{rig_path(rig)}/check", f"{rig.name} is registered.")
