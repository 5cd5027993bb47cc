"""What is not about one rig: several side by side, and the commands that work on a file."""

from functools import partial
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from sqlalchemy import select

import rillwatch_surface as surface
from rillwatch_server._campaigns import selection
from rillwatch_server._campaigns.results import Results
from rillwatch_server._database import Rig
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.analysis import files
from rillwatch_server._web.analysis.change import EpochId
from rillwatch_server._web.analysis.questions import Thinned
from rillwatch_server._web.dependencies import (
    HEAVY_TURN,
    LIGHT_TURN,
    Db,
    Scratch,
    SeveralResults,
    TheBackend,
    named_rig,
)
from rillwatch_server._web.drawing import results as charts
from rillwatch_server._web.drawing.weather import rain_chart, record_charts
from rillwatch_server._web.limits import MOST_RIGS
from rillwatch_server._web.pages.forms import Typed
from rillwatch_server._web.refusals import as_http
from rillwatch_server._web.rendering import from_script, page

router = APIRouter(prefix="/tools")


@router.get("")
def tools(request: Request, session: Db) -> Response:
    names = session.scalars(select(Rig.name).order_by(Rig.name)).all()
    return page(request, "tools/index.html", names=names, most=MOST_RIGS)


@router.get("/series", dependencies=[LIGHT_TURN])
def several_series(request: Request, several: SeveralResults, asked: Thinned) -> Response:
    found, zone = (
        {one.campaign.settings.name: one for _, one in selection.side_by_side(several, asked)},
        several[0].rig.timezone,
    )
    responses, drawn = [response for own in found.values() for response in own.responses], []
    if times := [row.time for own in found.values() for row in own.rows]:
        across = charts.over(times, ZoneInfo(zone))
        drawn = [charts.change_chart({name: own.rows for name, own in found.items()}, across)]
        drawn += [rain_chart(own.rain, across, f"Rain at {name}") for name, own in found.items()]
    return page(
        request,
        "tools/series.html",
        zone=zone,
        charts=drawn,
        days={name: surface.usable_days(own.campaign) for name, own in found.items()},
        checks={name: own.dry_scatter for name, own in found.items() if own.dry_scatter},
        scatter=charts.response_charts(responses),
        correlations=surface.correlate(responses),
    )


@router.get("/rain")
def rain_page(request: Request) -> Response:
    return page(request, "tools/rain.html", rain=None)


@router.post("/rain", dependencies=[HEAVY_TURN])
def rain(request: Request, sent: files.RainForm, scratch: Scratch) -> Response:
    uploaded = files.uploaded_rain(sent, scratch)
    return page(
        request,
        "tools/rain.html",
        rain=uploaded.rain,
        readings=[uploaded.reading],
        storms=surface.find_storms(uploaded.rain, energy=sent.energy),
        charts=record_charts(uploaded.rain),
    )


@router.get("/roughness")
def roughness_page(request: Request) -> Response:
    return page(request, "tools/roughness.html", figures=None)


@router.post("/roughness", dependencies=[HEAVY_TURN])
def roughness(request: Request, sent: files.RoughnessForm, scratch: Scratch) -> Response:
    return page(request, "tools/roughness.html", figures=files.uploaded_roughness(sent, scratch))


@router.get("/compare")
def compare_page(
    request: Request, session: Db, backend: TheBackend, scratch: Scratch, rig: str = "", epoch: EpochId = None
) -> Response:
    own = named_rig(rig, session) if rig else None
    first = own and (own, Results(session, backend.store, own, scratch).measured(epoch))
    return page(request, "tools/compare.html", first=first, found=None, typed={}, problem=None)


@router.post("/compare", dependencies=[HEAVY_TURN])
def compare(
    request: Request,
    sent: files.CompareForm,
    typed: Typed,
    backend: TheBackend,
    session: Db,
    scratch: Scratch,
) -> Response:
    """A browser without the script gets its form back as it was filled in."""
    own = named_rig(sent.rig, session) if sent.rig else None
    first = own and (own, Results(session, backend.store, own, scratch).measured(sent.epoch))
    answer = partial(page, request, "tools/compare.html", first=first, typed=typed)
    try:
        found = files.compared(sent, backend, session, scratch)
    except (RefusedError, surface.InputError) as error:
        if from_script(request):
            raise
        return answer(422, found=None, problem=as_http(error).detail)
    of_files = {f"{one['file']}: {warning}" for one in found["readings"] for warning in one["warnings"]}
    return answer(found=found, of_files=of_files, problem=None)
