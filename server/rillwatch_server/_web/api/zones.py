"""A rig's zones: named areas that are stored with its site."""

from dataclasses import replace

from fastapi import APIRouter, Response, UploadFile

from rillwatch_server._epochs.site_changes import save_site
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._web.api.replies import Reply
from rillwatch_server._web.dependencies import Db, Scratch, Technician, TheBackend, TheRig
from rillwatch_server._web.downloads import download, gives
from rillwatch_server._web.uploads import save_upload
from rillwatch_surface.formats import read_zones, write_zones
from rillwatch_surface.geometry import Polygon, rings_of, shape_of

router = APIRouter(prefix="/rigs/{name}")


class Zone(Reply):
    """`rings` are its outlines and holes, in the site's frame."""

    name: str
    area_m2: float
    rings: list[Polygon]


class Zones(Reply):
    zones: list[Zone]


@router.get("/zones")
def zones(rig: TheRig, session: Db) -> Zones:
    stored = sorted(current_site(session, rig).zones.items())
    return Zones(
        zones=[Zone(name=name, area_m2=shape_of(area).area, rings=rings_of(area)) for name, area in stored]
    )


@router.get("/zones.geojson", **gives(".geojson"))
def zones_as_file(rig: TheRig, session: Db, scratch: Scratch) -> Response:
    site = current_site(session, rig)
    write_zones(path := scratch / "zones.geojson", site.zones, site.latest.settings.crs)
    return download(path)


@router.put("/zones")
def set_zones(
    caller: Technician, rig: TheRig, session: Db, backend: TheBackend, scratch: Scratch, file: UploadFile
) -> Zones:
    site = current_site(session, lock_rig(session, rig.id))
    given = read_zones(save_upload(file, scratch), site.latest.settings.crs)
    save_site(session, rig, replace(site, zones=given), caller.name, backend.now())
    return zones(rig, session)


@router.delete("/zones")
def remove_zones(caller: Technician, rig: TheRig, session: Db, backend: TheBackend) -> Zones:
    site = current_site(session, lock_rig(session, rig.id))
    save_site(session, rig, replace(site, zones={}), caller.name, backend.now())
    return zones(rig, session)
