"""Budgets, rills, series, totals, storms and roughness of what the server has measured."""

from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from rillwatch_server._campaigns import selection
from rillwatch_server._campaigns.selection import Selection
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.analysis.change import TheChange
from rillwatch_server._web.analysis.files import RainForm, uploaded_rain
from rillwatch_server._web.analysis.questions import (
    Coordinate,
    Corners,
    Energy,
    TheAsked,
    ThePolygon,
    typed_corners,
)
from rillwatch_server._web.api import figures
from rillwatch_server._web.api.tables import Tables, as_json
from rillwatch_server._web.dependencies import HEAVY_TURN, LIGHT_TURN, SeveralResults, TheEpoch, TheResults
from rillwatch_server._web.downloads import gives
from rillwatch_surface import analysis, exports

router = APIRouter()

Least = Annotated[float, Query(ge=0.001, le=100)]  # metres


def _table(model: Any, turn: Any, *, charted: bool = False) -> dict[str, Any]:
    return {"dependencies": [turn], **gives(".csv", ".zip", *(".png", ".svg", ".pdf") * charted, json=model)}


def _flagged(one: Any) -> dict[str, object]:
    return {"flags": one.flags, "usable": one.usable}


@router.get("/rigs/{name}/budget", **_table(figures.Budget, HEAVY_TURN))
def budget(change: TheChange, tables: Tables) -> Response:
    found, flagged, note = change.budget(), _flagged(change.pair), analysis.SETTLING
    if tables.format == "json":
        return as_json({"budget": found, "note": note, "provenance": change.provenance} | flagged)
    return tables.answer(
        "budget", [asdict(found) | flagged], change.provenance, note=note, polygon=change.polygon
    )


@router.get("/rigs/{name}/rills", **_table(figures.Rills, HEAVY_TURN))
def rills(
    change: TheChange, tables: Tables, least_depth: Least = 0.008, least_length: Least = 0.4
) -> Response:
    network = change.pair.rills(polygon=change.polygon, least_depth=least_depth, least_length=least_length)
    flagged, sums = (
        _flagged(change.pair),
        {name: value for name, value in vars(network).items() if name != "rills"},
    )
    rows = [(asdict(rill) if tables.format == "json" else rill.as_row()) | flagged for rill in network.rills]
    return tables.answer("rills", rows, change.provenance, None, note=analysis.SETTLING, **sums | flagged)


@router.get("/rigs/{name}/epochs/{epoch_id}/profile", **_table(figures.Profile, LIGHT_TURN))
def line_profile(results: TheResults, epoch: TheEpoch, line: Corners, tables: Tables) -> Response:
    campaign, own = results.alone(epoch, files=["dem.tif", "dod.tif"])
    samples = analysis.measure_profile(campaign, own, typed_corners(line))
    return tables.answer("profile", samples, exports.provenance(campaign, own))


@router.get(
    "/rigs/{name}/epochs/{epoch_id}/roughness",
    dependencies=[HEAVY_TURN],
    response_model=figures.EpochRoughness,
)
def epoch_roughness(results: TheResults, epoch: TheEpoch, polygon: ThePolygon) -> Response:
    campaign, own = results.alone(epoch, files=["dem.tif"])
    return as_json(asdict(selection.roughness(results, campaign, own, polygon, epoch.id)) | _flagged(own))


@router.get("/rigs/{name}/roughness", **_table(figures.Roughnesses, HEAVY_TURN))
def roughness(results: TheResults, asked: TheAsked, polygon: ThePolygon, tables: Tables) -> Response:
    chosen, found = selection.roughnesses(results, asked, polygon)
    rows = [
        {"time": epoch.time, "epoch": chosen.id_of(epoch.time)} | asdict(indices) | _flagged(epoch)
        for epoch, indices in found
    ]
    return tables.answer("roughness", rows, chosen.provenance | {"polygon": polygon})


@router.get("/rigs/{name}/series", **_table(figures.Series, LIGHT_TURN, charted=True))
def series(
    results: TheResults,
    asked: TheAsked,
    polygon: ThePolygon,
    tables: Tables,
    x: Coordinate = None,
    y: Coordinate = None,
) -> Response:
    if (x is None) != (y is None):
        raise RefusedError("a point needs both x and y")
    point = None if x is None or y is None else (x, y)
    chosen, found = selection.series(results, asked, point=point, polygon=polygon)
    return tables.answer(
        "series",
        found.rows,
        chosen.provenance | {"point": point, "polygon": polygon},
        lambda: exports.draw_series({results.rig.name: found.rows}, results.rig.tillage),
        dry_scatter=found.dry_scatter,
    )


@router.get("/series", **_table(figures.SeveralSeries, LIGHT_TURN, charted=True))
def several_series(several: SeveralResults, asked: TheAsked, tables: Tables) -> Response:
    chosen, each = zip(*selection.side_by_side(several, asked), strict=True)
    found = {own.campaign.settings.name: own for own in each}
    return tables.answer(
        "series",
        [{"rig": name} | asdict(row) for name, own in found.items() for row in own.rows],
        {"rigs": [one.provenance for one in chosen]},
        lambda: exports.draw_series({name: own.rows for name, own in found.items()}),
        correlations=analysis.correlate([response for own in each for response in own.responses]),
        dry_scatter={name: own.dry_scatter for name, own in found.items()},
    )


@router.get("/rigs/{name}/totals", **_table(figures.Totals, HEAVY_TURN))
def totals(results: TheResults, asked: TheAsked, polygon: ThePolygon, tables: Tables) -> Response:
    chosen, found = selection.totals(results, asked, polygon)
    rows = found if tables.format == "json" else [row for one in found for row in one.as_rows()]
    return tables.answer("totals", rows, chosen.provenance | {"polygon": polygon}, note=analysis.SETTLING)


@router.get("/rigs/{name}/usable-days", dependencies=[LIGHT_TURN])
def usable_days(results: TheResults, asked: TheAsked) -> analysis.UsableDays:
    return analysis.usable_days(Selection.of(results, asked, selection.MOST_BY_FIGURES, "figures").campaign)


@router.get("/rigs/{name}/precision", **_table(figures.Precision, HEAVY_TURN, charted=True))
def precision(results: TheResults, asked: TheAsked, polygon: ThePolygon, tables: Tables) -> Response:
    chosen, rows = selection.precision(results, asked, polygon)
    return tables.answer("precision", rows, chosen.provenance, lambda: exports.draw_precision(rows))


@router.get("/rigs/{name}/storms", **_table(figures.Storms, LIGHT_TURN))
def storms(
    results: TheResults,
    asked: TheAsked,
    polygon: ThePolygon,
    tables: Tables,
    energy: Energy = "rusle",
    from_maps: bool = False,
) -> Response:
    chosen, found = selection.series(results, asked, polygon=polygon, around=True, from_maps=from_maps)
    return _storms(chosen, found, tables, energy, from_maps)


@router.post("/rigs/{name}/storms", **_table(figures.StormsOfFile, HEAVY_TURN))
def storms_of_a_file(
    results: TheResults,
    asked: TheAsked,
    polygon: ThePolygon,
    tables: Tables,
    sent: RainForm,
    from_maps: bool = False,
) -> Response:
    uploaded = uploaded_rain(sent, results.scratch, results.rig.timezone)
    chosen, found = selection.series(
        results, asked, polygon=polygon, rain=uploaded.rain, around=True, from_maps=from_maps
    )
    more = {"correlations": found.correlations, "variogram": found.variogram}
    return _storms(chosen, found, tables, sent.energy, from_maps, **more, **uploaded.said)


@router.get("/rigs/{name}/correlation", **_table(figures.Correlations, LIGHT_TURN, charted=True))
def correlation(results: TheResults, asked: TheAsked, polygon: ThePolygon, tables: Tables) -> Response:
    chosen, found = selection.series(results, asked, polygon=polygon)
    rows, draw = found.correlations, lambda: exports.draw_responses(found.responses)
    return tables.answer("correlations", rows, chosen.provenance, draw, responses=found.responses)


@router.get("/rigs/{name}/variogram", **_table(figures.Variogram, LIGHT_TURN, charted=True))
def variogram(results: TheResults, asked: TheAsked, polygon: ThePolygon, tables: Tables) -> Response:
    chosen, found = selection.series(results, asked, polygon=polygon)
    return tables.answer(
        "variogram", found.variogram, chosen.provenance, lambda: exports.draw_variogram(found.variogram)
    )


def _storms(
    chosen: Selection, found: analysis.Series, tables: Tables, energy: Energy, from_maps: bool, **more: object
) -> Response:
    rain = found.chosen_rain
    return tables.answer(
        "storms",
        [one.as_row() for one in found.storms(energy=energy, from_maps=from_maps)],
        chosen.provenance | exports.provenance(found.campaign) | {"polygon": found.polygon},
        None,
        total_mm=rain.total_mm if rain.recorded else None,
        gaps=rain.gaps,
        dry_scatter=found.dry_scatter,
        **more,
    )
