"""Renaming and retiring a rig or a plot."""

from fastapi import APIRouter, Request, Response

from rillwatch_server._health.retirement import set_retired
from rillwatch_server._rigs.register import rename_rig
from rillwatch_server._web.dependencies import Db, Technician, TheBackend, TheRig
from rillwatch_server._web.pages.forms import Text, Ticked
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done

router = APIRouter(prefix="/rigs/{name}/setup")


@router.post("/name")
def rename(
    request: Request, caller: Technician, rig: TheRig, session: Db, backend: TheBackend, new_name: Text = ""
) -> Response:
    rename_rig(session, rig, new_name.strip(), caller.name, backend.now())
    station = "" if rig.hand_held else " Its station needs no new settings."
    return done(request, rig_path(rig), f"It is now called {rig.name}.{station}")


@router.post("/retirement")
def retire(
    request: Request,
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    retired: Ticked,
) -> Response:
    set_retired(session, rig, retired, caller.name, backend.now())
    return done(request, rig_path(rig), f"{rig.name} is {'retired' if retired else 'back in use'}.")
