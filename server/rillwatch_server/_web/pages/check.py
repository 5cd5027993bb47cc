"""The page for standing at the rig."""

from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response

from rillwatch_server._campaigns.checks import arrived, newest_check, start_check
from rillwatch_server._rigs.plans import rig_plan
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._web.analysis.plans import form_of
from rillwatch_server._web.dependencies import Db, Technician, TheBackend, TheRig
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done, page
from rillwatch_surface import planning

router = APIRouter(prefix="/rigs/{name}/check")


@router.get("")
def check_page(request: Request, rig: TheRig, session: Db, backend: TheBackend) -> Response:
    check, plan = newest_check(session, rig), rig_plan(session, rig)
    return page(
        request,
        "check.html",
        rig=rig,
        site=current_site(session, rig).latest,
        plan_query=plan and urlencode(form_of(plan)),
        check=check,
        arrived=check and arrived(session, check, backend.now()),
        found=planning.Check.model_validate(check.findings) if check and check.findings else None,
    )


@router.post("")
def fire(request: Request, caller: Technician, rig: TheRig, session: Db, backend: TheBackend) -> Response:
    start_check(session, rig, caller.name, backend.now())
    return done(request, f"{rig_path(rig)}/check")
