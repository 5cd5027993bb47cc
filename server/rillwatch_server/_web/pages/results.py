"""A rig's results: series, budget, storms, precision, roughness and exports."""

from dataclasses import replace
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Request, Response

import rillwatch_surface as surface
from rillwatch_server._campaigns.results import USABLE, Results
from rillwatch_server._database import Epoch
from rillwatch_server._web.analysis import over_time
from rillwatch_server._web.analysis.change import EpochId, ThePair
from rillwatch_server._web.analysis.files import RainForm, UploadedRain, uploaded_rain
from rillwatch_server._web.analysis.questions import Energy, Period, ThePeriod, ThePolygon
from rillwatch_server._web.dependencies import HEAVY_TURN, LIGHT_TURN, TheEpoch, TheResults
from rillwatch_server._web.drawing import results as charts
from rillwatch_server._web.drawing.layers import change_sheet
from rillwatch_server._web.drawing.weather import rain_chart, record_charts
from rillwatch_server._web.pages.map_view import epochs_around
from rillwatch_server._web.paths import API, rig_path
from rillwatch_server._web.rendering import done, page

router = APIRouter(prefix="/rigs/{name}")


def _thinned(period: ThePeriod) -> Period:
    """A page thins where the API would refuse, and says that it did."""
    return replace(period, thin=True)


Thinned = Annotated[Period, Depends(_thinned)]


@router.get("/results", dependencies=[LIGHT_TURN])
def series(request: Request, results: TheResults, period: Thinned, polygon: ThePolygon) -> Response:
    found, rig, drawn = over_time.series(results, period, polygon=polygon), results.rig, []
    if found.rows:
        across = charts.over((row.time for row in found.rows), ZoneInfo(rig.timezone))
        drawn = [
            charts.change_chart({rig.name: found.rows}, across, rig.tillage),
            rain_chart(found.rain, across),
            charts.temperature_chart(found.rows, across),
        ]
    whole = len(found.selection.ids) == found.selection.available
    return page(
        request,
        "results/series.html",
        rig=rig,
        selection=found.selection,
        charts=drawn,
        latest=next((row for row in reversed(found.rows) if row.change and row.usable), None),
        unusable=sum(row.status == "ok" and not row.usable for row in found.rows),
        dry_scatter=found.dry_scatter,
        days=found.selection.usable_days(found.campaign) if whole else None,
    )


@router.get("/results/budget")
def budget_start(request: Request, results: TheResults) -> Response:
    """Without two epochs of one period there is no default pair."""
    if not results.has_surface(Epoch.reference_id.is_not(None), USABLE):
        return page(request, "no_results.html", rig=results.rig, tab="Results")
    return done(request, f"{rig_path(results.rig)}/budget?{request.url.query}".rstrip("?"))


@router.get("/budget", dependencies=[HEAVY_TURN])
def budget(request: Request, pair: ThePair) -> Response:
    rig = pair.results.rig
    query = f"earlier={pair.earlier.id}&later={pair.later.id}&confidence={pair.confidence}"
    sheets = [
        change_sheet(name, pair.change_and_lod(name), f"{API}{rig_path(rig)}/change/{name}.webp?{query}")
        for name in ("change", "significance", "t")
    ]
    return page(
        request,
        "results/budget.html",
        rig=rig,
        pair=pair,
        query=query,
        epochs=epochs_around(pair.results, pair.earlier, pair.later),
        budget=pair.budget(),
        network=pair.rills(),
        sheets=sheets,
        tilled=any(
            min(pair.earlier.time, pair.later.time) < time <= max(pair.earlier.time, pair.later.time)
            for time in rig.tillage
        ),
    )


@router.get("/storms", dependencies=[LIGHT_TURN])
def storms(
    request: Request, results: TheResults, period: Thinned, polygon: ThePolygon, energy: Energy = "rusle"
) -> Response:
    return _storms_page(request, results, period, polygon, None, energy)


@router.post("/storms", dependencies=[HEAVY_TURN])
def storms_of_a_file(
    request: Request, results: TheResults, period: Thinned, polygon: ThePolygon, sent: RainForm
) -> Response:
    return _storms_page(
        request,
        results,
        period,
        polygon,
        uploaded_rain(sent, results.scratch, results.rig.timezone),
        sent.energy,
    )


@router.get("/precision", dependencies=[HEAVY_TURN])
def precision(request: Request, results: TheResults, period: Thinned, polygon: ThePolygon) -> Response:
    selection, rows = over_time.precision(results, period, polygon)
    drawn = charts.precision_charts(rows, ZoneInfo(results.rig.timezone)) if rows else []
    return page(request, "results/precision.html", rig=results.rig, selection=selection, charts=drawn)


@router.get("/roughness", dependencies=[HEAVY_TURN])
def roughness(request: Request, results: TheResults, period: Thinned) -> Response:
    selection, rows = over_time.roughness_series(results, period)
    timed = [(epoch.time, figures) for epoch, figures in rows]
    drawn = charts.roughness_charts(timed, ZoneInfo(results.rig.timezone)) if rows else []
    return page(
        request, "results/roughness.html", rig=results.rig, selection=selection, charts=drawn, rows=rows
    )


@router.get("/epochs/{epoch_id}/roughness", dependencies=[HEAVY_TURN])
def epoch_roughness(request: Request, results: TheResults, epoch: TheEpoch, polygon: ThePolygon) -> Response:
    figures = over_time.roughness(results, epoch, polygon)
    return page(request, "results/epoch_roughness.html", rig=results.rig, epoch=epoch, figures=figures)


@router.get("/exports")
def exports(request: Request, results: TheResults, epoch: EpochId = None) -> Response:
    if not results.has_surface():
        return page(request, "no_results.html", rig=results.rig, tab="Results")
    shown = results.shown(epoch)
    limits = {"cube": over_time.MOST_BY_MAP, "others": over_time.MOST_BY_COARSE_MAP}
    return page(
        request,
        "results/exports.html",
        rig=results.rig,
        epoch=shown,
        epochs=epochs_around(results, shown),
        most=limits,
    )


def _storms_page(
    request: Request,
    results: Results,
    period: Period,
    polygon: surface.Polygon | None,
    uploaded: UploadedRain | None,
    energy: Energy,
) -> Response:
    found = over_time.series_for_storms(results, period, polygon, uploaded.rain if uploaded else None)
    return page(
        request,
        "results/storms.html",
        rig=results.rig,
        selection=found.selection,
        imported=uploaded,
        record=record_charts(uploaded.rain) if uploaded else [],
        rain=found.rain,
        storms=found.storms(polygon, energy),
        dry_scatter=found.dry_scatter,
        correlations=surface.correlate(found.responses),
        charts=[*charts.response_charts(found.responses), charts.variogram_chart(found.variogram)],
    )
