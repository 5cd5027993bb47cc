"""A rig's results: series, totals, budget, storms, precision, roughness and exports."""

from urllib.parse import quote, urlencode
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from rillwatch_server._campaigns import selection
from rillwatch_server._campaigns.results import USABLE, Results
from rillwatch_server._database import Epoch
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._web.analysis.change import EpochId, TheChange
from rillwatch_server._web.analysis.files import RainForm, UploadedRain, uploaded_rain
from rillwatch_server._web.analysis.questions import Energy, ThePolygon, Thinned
from rillwatch_server._web.dependencies import HEAVY_TURN, LIGHT_TURN, TheEpoch, TheResults
from rillwatch_server._web.downloads import file_stem
from rillwatch_server._web.drawing import results as charts
from rillwatch_server._web.drawing.layers import change_sheet
from rillwatch_server._web.drawing.weather import rain_chart, record_charts
from rillwatch_server._web.pages.map_view import epochs_around
from rillwatch_server._web.paths import API, epoch_path, rig_path
from rillwatch_server._web.rendering import done, page
from rillwatch_surface.analysis import usable_days
from rillwatch_surface.geometry import Polygon

router = APIRouter(prefix="/rigs/{name}")


def _page(request: Request, results: Results, name: str, **values: object) -> Response:
    """`place` holds what a link must pass on to stay with the same ground."""
    place = {name: value for name in ("polygon", "zone") if (value := request.query_params.get(name))}
    zones = sorted(current_site(results.session, results.rig).zones)
    shared = {"rig": results.rig, "stale": results.stale, "place": place, "zones": zones}
    return page(request, f"results/{name}.html", **shared | values)


@router.get("/results", dependencies=[LIGHT_TURN])
def series(request: Request, results: TheResults, asked: Thinned, polygon: ThePolygon) -> Response:
    (chosen, found), rig, drawn = selection.series(results, asked, polygon=polygon), results.rig, []
    if found.rows:
        across = charts.over((row.time for row in found.rows), ZoneInfo(rig.timezone))
        drawn = [
            charts.change_chart({rig.name: found.rows}, across, rig.tillage),
            rain_chart(found.rain, across),
            charts.temperature_chart(found.rows, across),
        ]
    later = [row for row in found.rows if row.usable and row.reference_time != row.time]
    unseen = bool(later) and not any(row.change for row in later)
    return _page(
        request,
        results,
        "series",
        selection=chosen,
        charts=drawn,
        unseen=unseen,
        latest=None
        if unseen
        else next((row for row in reversed(found.rows) if row.change and row.usable), None),
        unusable=sum(row.status == "ok" and not row.usable for row in found.rows),
        dry_scatter=found.dry_scatter,
        days=usable_days(found.campaign) if chosen.used == chosen.available and not polygon else None,
    )


@router.get("/totals", dependencies=[HEAVY_TURN])
def totals(request: Request, results: TheResults, asked: Thinned, polygon: ThePolygon) -> Response:
    chosen, found = selection.totals(results, asked, polygon)
    return _page(request, results, "totals", selection=chosen, totals=found)


@router.get("/results/budget")
def budget_start(request: Request, results: TheResults) -> Response:
    """Without two epochs of one period there is no default pair."""
    if not results.has_surface(Epoch.reference_id.is_not(None), USABLE):
        return page(request, "no_results.html", rig=results.rig, tab="Results")
    return done(request, f"{rig_path(results.rig)}/budget?{request.url.query}".rstrip("?"))


@router.get("/budget", dependencies=[HEAVY_TURN])
def budget(request: Request, change: TheChange) -> Response:
    results, (earlier, later) = change.results, map(change.results.measured, change.ids)
    named = {"earlier": earlier.id, "later": later.id, "confidence": change.confidence}
    maps = f"{API}{rig_path(results.rig)}/change"
    sheets = [
        change_sheet(name, change.change_and_lod(name), f"{maps}/{name}.webp?{urlencode(named)}")
        for name in ("change", "significance", "t")
    ]
    return _page(
        request,
        results,
        "budget",
        change=change,
        earlier=earlier,
        later=later,
        named=named,
        epochs=epochs_around(results, earlier, later),
        budget=change.budget(),
        network=change.pair.rills(polygon=change.polygon),
        sheets=sheets,
    )


@router.get("/storms", dependencies=[LIGHT_TURN])
def storms(
    request: Request, results: TheResults, asked: Thinned, polygon: ThePolygon, energy: Energy = "rusle"
) -> Response:
    return _storms_page(request, results, asked, polygon, None, energy)


@router.post("/storms", dependencies=[HEAVY_TURN])
def storms_of_a_file(
    request: Request, results: TheResults, asked: Thinned, polygon: ThePolygon, sent: RainForm
) -> Response:
    uploaded = uploaded_rain(sent, results.scratch, results.rig.timezone)
    return _storms_page(request, results, asked, polygon, uploaded, sent.energy)


@router.get("/precision", dependencies=[HEAVY_TURN])
def precision(request: Request, results: TheResults, asked: Thinned, polygon: ThePolygon) -> Response:
    chosen, rows = selection.precision(results, asked, polygon)
    drawn = charts.precision_charts(rows, ZoneInfo(results.rig.timezone)) if rows else []
    return _page(request, results, "precision", selection=chosen, charts=drawn)


@router.get("/roughness", dependencies=[HEAVY_TURN])
def roughness(request: Request, results: TheResults, asked: Thinned, polygon: ThePolygon) -> Response:
    chosen, rows = selection.roughnesses(results, asked, polygon)
    timed = [(epoch.time, figures) for epoch, figures in rows]
    drawn = charts.roughness_charts(timed, ZoneInfo(results.rig.timezone)) if rows else []
    return _page(request, results, "roughness", selection=chosen, charts=drawn, rows=rows)


@router.get("/epochs/{epoch_id}/roughness", dependencies=[HEAVY_TURN])
def epoch_roughness(request: Request, results: TheResults, epoch: TheEpoch, polygon: ThePolygon) -> Response:
    figures = selection.roughness(results, *results.alone(epoch, files=["dem.tif"]), polygon, epoch.id)
    return _page(request, results, "epoch_roughness", epoch=epoch, figures=figures)


@router.get("/exports")
def exports(request: Request, results: TheResults, epoch: EpochId = None, file: str = "") -> Response:
    """With a `file`, the form has been sent: its buttons cannot put the chosen epoch into an address."""
    if not results.has_surface():
        return page(request, "no_results.html", rig=results.rig, tab="Results")
    shown = results.shown(epoch)
    if file:
        name, _, options = file.partition("?")
        query = urlencode({option: 1 for option in ("zip", "fill_holes") if option in options})
        return RedirectResponse(
            f"{API}{epoch_path(results.rig, shown)}/exports/{quote(name, safe='')}?{query}", 303
        )
    limits = {"others": selection.MOST_BY_COARSE_MAP}
    server = (request.app.state.backend.settings.public_url or str(request.base_url)).rstrip("/")
    pull = {"address": server + rig_path(results.rig), "folder": file_stem(results.rig.name) or "result"}
    return _page(
        request, results, "exports", epoch=shown, epochs=epochs_around(results, shown), most=limits, **pull
    )


def _storms_page(
    request: Request,
    results: Results,
    asked: selection.Asked,
    polygon: Polygon | None,
    uploaded: UploadedRain | None,
    energy: Energy,
) -> Response:
    rain = uploaded.rain if uploaded else None
    chosen, found = selection.series(results, asked, polygon=polygon, rain=rain, around=True)
    return _page(
        request,
        results,
        "storms",
        selection=chosen,
        imported=uploaded,
        record=record_charts(rain) if rain else [],
        rain=found.chosen_rain,
        storms=found.storms(energy=energy),
        dry_scatter=found.dry_scatter,
        correlations=found.correlations,
        charts=[*charts.response_charts(found.responses), charts.variogram_chart(found.variogram)],
    )
