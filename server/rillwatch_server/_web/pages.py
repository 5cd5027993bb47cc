"""The pages: all rigs with their health and epochs, and one epoch's maps."""

import io
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

import numpy as np
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from fastapi.templating import Jinja2Templates
from sqlalchemy import select

from rillwatch_server._access.links import find_link
from rillwatch_server._access.logins import start_login
from rillwatch_server._database import Epoch, Rig
from rillwatch_server._health.finding import local_time
from rillwatch_server._health.state import STATES, health_of, open_alerts
from rillwatch_server._web.dependencies import COOKIE, Db, TheBackend, TheEpoch, TheRig
from rillwatch_server._web.documents import RASTERS, rig_path
from rillwatch_surface import read_raster

router, open_router = APIRouter(), APIRouter()

_templates = Jinja2Templates(Path(__file__).with_name("templates"))
_templates.env.globals.update(rig_path=rig_path, local_time=local_time)
_LATEST_EPOCHS = 20


@open_router.get("/sign-in")
def sign_in(key: str, session: Db, backend: TheBackend) -> Response:
    token = start_login(session, find_link(session, "sign in", key, backend.now()).user_id, backend.now())
    session.commit()
    response = RedirectResponse("/", 303)
    response.set_cookie(COOKIE, token, httponly=True, samesite="lax")
    return response


@router.get("/")
def overview(request: Request, session: Db, backend: TheBackend) -> Response:
    healths = health_of(session, session.scalars(select(Rig).order_by(Rig.name)).all(), backend.now())
    latest = select(Epoch).order_by(Epoch.time.desc()).limit(_LATEST_EPOCHS)
    rigs = [
        (health, session.scalars(latest.where(Epoch.rig_id == health.rig.id)).all())
        for health in sorted(healths, key=lambda health: STATES.index(health.state))
    ]
    return _templates.TemplateResponse(
        request, "overview.html", {"rigs": rigs, "alerts": open_alerts(session)}
    )


@router.get("/rigs/{name}/epochs/{epoch_id}")
def epoch_page(request: Request, rig: TheRig, epoch: TheEpoch) -> Response:
    maps = [name for name in RASTERS if f"{name}.tif" in epoch.result_files]
    return _templates.TemplateResponse(request, "epoch.html", {"rig": rig, "epoch": epoch, "maps": maps})


@router.get("/rigs/{name}/epochs/{epoch_id}/{layer}.png")
def epoch_map(
    epoch: TheEpoch, layer: Literal["dem", "precision", "ortho", "dod", "m3c2"], backend: TheBackend
) -> Response:
    from matplotlib.figure import Figure  # slow to load, and few requests need it

    if f"{layer}.tif" not in epoch.result_files:
        raise HTTPException(404, "The epoch has no such map.")
    with TemporaryDirectory() as cache:
        raster = read_raster(backend.store.local(f"{epoch.result_key}/{layer}.tif", Path(cache)))
    figure, grid = Figure(figsize=(7, 5), layout="constrained"), raster.grid
    axes, extent = figure.subplots(), (0, grid.width * grid.cell, 0, grid.height * grid.cell)
    axes.set(xlabel="east (m)", ylabel="north (m)")
    if layer == "ortho":
        axes.imshow(
            np.nan_to_num(np.moveaxis(raster.bands[:3], 0, -1), nan=255).astype(np.uint8), extent=extent
        )
    else:
        band, scale, label = {"dem": (0, 1, "height (m)"), "precision": (2, 1000, "σz (mm)")}.get(
            layer, (0, 1000, "change (mm)")
        )
        values = raster.bands[band] * scale
        reach = float(np.nanpercentile(np.abs(values), 99))
        style = {"cmap": "RdBu", "vmin": -reach, "vmax": reach} if layer in ("dod", "m3c2") else {}
        figure.colorbar(axes.imshow(values, extent=extent, **style), label=label)  # type: ignore[arg-type]
    figure.savefig(picture := io.BytesIO(), format="png")
    return Response(picture.getvalue(), media_type="image/png")
