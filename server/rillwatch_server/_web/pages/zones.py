"""A rig's zones on its latest orthophoto. The forms do what the API does."""

from fastapi import APIRouter, Request, Response, UploadFile

from rillwatch_server._web.api import zones as api
from rillwatch_server._web.dependencies import (
    PICTURE_TURN,
    Db,
    Scratch,
    Technician,
    TheBackend,
    TheResults,
    TheRig,
)
from rillwatch_server._web.drawing.layers import EpochMaps
from rillwatch_server._web.paths import API, epoch_path, rig_path
from rillwatch_server._web.rendering import done, page

router = APIRouter(prefix="/rigs/{name}/zones")


@router.get("", dependencies=[PICTURE_TURN])
def zones(request: Request, results: TheResults) -> Response:
    rig, sheet = results.rig, None
    if (stored := api.zones(rig, results.session).zones) and results.has_surface():
        epoch = results.shown(None)
        sheets = EpochMaps(results.store, epoch, results.scratch).sheets(API + epoch_path(rig, epoch))
        sheet = next((one for one in sheets if one.name == "ortho"), None)
    outlines = [(*ring, ring[0]) for zone in stored for ring in zone.rings]
    return page(request, "results/zones.html", rig=rig, stored=stored, sheet=sheet, outlines=outlines)


@router.post("")
def set_zones(
    request: Request,
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    file: UploadFile,
) -> Response:
    api.set_zones(caller, rig, session, backend, scratch, file)
    return done(request, f"{rig_path(rig)}/zones", "The zones are saved.")


@router.post("/remove")
def remove_zones(
    request: Request, caller: Technician, rig: TheRig, session: Db, backend: TheBackend
) -> Response:
    api.remove_zones(caller, rig, session, backend)
    return done(request, f"{rig_path(rig)}/zones", "The zones are removed.")
