"""Budgets, rills, series, storms and roughness of what the server has measured."""

from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Query, Response

import rillwatch_surface as surface
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.analysis import over_time
from rillwatch_server._web.analysis.change import ThePair, flags_as_text, flags_of, profile
from rillwatch_server._web.analysis.files import RainForm, uploaded_rain
from rillwatch_server._web.analysis.over_time import Series
from rillwatch_server._web.analysis.questions import Coordinate, Corners, Energy, ThePeriod, ThePolygon
from rillwatch_server._web.api.tables import Tables, as_json
from rillwatch_server._web.dependencies import (
    HEAVY_TURN,
    LIGHT_TURN,
    SeveralResults,
    TheEpoch,
    TheResults,
)

router = APIRouter()

Least = Annotated[float, Query(ge=0.001, le=100)]  # metres


@router.get("/rigs/{name}/budget", dependencies=[HEAVY_TURN])
def budget(pair: ThePair, tables: Tables) -> Response:
    found, flagged = pair.budget(), flags_of(pair.earlier, pair.later)
    if tables.format == "json":
        return as_json({"budget": found, "note": surface.SETTLING, "provenance": pair.provenance} | flagged)
    return tables.answer(
        "budget", [asdict(found) | flagged], pair.provenance, note=surface.SETTLING, polygon=pair.polygon
    )


@router.get("/rigs/{name}/rills", dependencies=[HEAVY_TURN])
def rills(pair: ThePair, tables: Tables, least_depth: Least = 0.008, least_length: Least = 0.4) -> Response:
    network = asdict(pair.rills(least_depth=least_depth, least_length=least_length))
    flagged = flags_of(pair.earlier, pair.later)
    rows = [rill | flagged for rill in network.pop("rills")]
    return tables.answer("rills", rows, pair.provenance, note=surface.SETTLING, **network | flagged)


@router.get("/rigs/{name}/epochs/{epoch_id}/profile", dependencies=[LIGHT_TURN])
def line_profile(results: TheResults, epoch: TheEpoch, line: Corners, tables: Tables) -> Response:
    facts = surface.provenance(results.campaign([])) | {"time": epoch.time.isoformat()} | flags_as_text(epoch)
    return tables.answer("profile", profile(results, epoch, line), facts)


@router.get("/rigs/{name}/epochs/{epoch_id}/roughness", dependencies=[HEAVY_TURN])
def epoch_roughness(results: TheResults, epoch: TheEpoch, polygon: ThePolygon) -> Response:
    return as_json(asdict(over_time.roughness(results, epoch, polygon)) | flags_of(epoch))


@router.get("/rigs/{name}/roughness", dependencies=[HEAVY_TURN])
def roughness(results: TheResults, period: ThePeriod, tables: Tables) -> Response:
    selection, found = over_time.roughness_series(results, period)
    rows = [
        {"time": epoch.time, "epoch": epoch.id} | asdict(figures) | flags_of(epoch)
        for epoch, figures in found
    ]
    return tables.answer("roughness", rows, surface.provenance(results.campaign([])) | selection.counts)


@router.get("/rigs/{name}/series", dependencies=[LIGHT_TURN])
def series(
    results: TheResults,
    period: ThePeriod,
    polygon: ThePolygon,
    tables: Tables,
    x: Coordinate = None,
    y: Coordinate = None,
) -> Response:
    if (x is None) != (y is None):
        raise RefusedError("a point needs both x and y")
    point = None if x is None or y is None else (x, y)
    found = over_time.series(results, period, point=point, polygon=polygon)
    return tables.answer(
        "series",
        found.rows,
        _provenance(found) | {"point": point, "polygon": polygon},
        lambda: surface.draw_series({results.rig.name: found.rows}, results.rig.tillage),
        dry_scatter=found.dry_scatter,
    )


@router.get("/series", dependencies=[LIGHT_TURN])
def several_series(several: SeveralResults, period: ThePeriod, tables: Tables) -> Response:
    found = {results.rig.name: over_time.series(results, period) for results in several}
    return tables.answer(
        "series",
        [{"rig": name} | asdict(row) for name, own in found.items() for row in own.rows],
        {"rigs": [*map(_provenance, found.values())]},
        lambda: surface.draw_series({name: own.rows for name, own in found.items()}),
        correlations=surface.correlate([response for own in found.values() for response in own.responses]),
        dry_scatter={name: own.dry_scatter for name, own in found.items()},
    )


@router.get("/rigs/{name}/usable-days", dependencies=[LIGHT_TURN])
def usable_days(results: TheResults, period: ThePeriod) -> Response:
    selection = over_time.Selection.of(results, period, over_time.MOST_BY_FIGURES, by_figures=True)
    return as_json(selection.usable_days(results.campaign(selection.ids)))


@router.get("/rigs/{name}/precision", dependencies=[HEAVY_TURN])
def precision(results: TheResults, period: ThePeriod, polygon: ThePolygon, tables: Tables) -> Response:
    selection, rows = over_time.precision(results, period, polygon)
    facts = surface.provenance(results.campaign([])) | selection.counts
    return tables.answer("precision", rows, facts, lambda: surface.draw_precision(rows))


@router.get("/rigs/{name}/storms", dependencies=[LIGHT_TURN])
def storms(
    results: TheResults, period: ThePeriod, polygon: ThePolygon, tables: Tables, energy: Energy = "rusle"
) -> Response:
    return _storms(over_time.series_for_storms(results, period, polygon, None), polygon, tables, energy)


@router.post("/rigs/{name}/storms", dependencies=[HEAVY_TURN])
def storms_of_a_file(
    results: TheResults, period: ThePeriod, polygon: ThePolygon, tables: Tables, sent: RainForm
) -> Response:
    uploaded = uploaded_rain(sent, results.scratch, results.rig.timezone)
    found = over_time.series_for_storms(results, period, polygon, uploaded.rain)
    more = {"correlations": surface.correlate(found.responses), "variogram": found.variogram}
    return _storms(found, polygon, tables, sent.energy, **more, **uploaded.said)


@router.get("/rigs/{name}/correlation", dependencies=[LIGHT_TURN])
def correlation(results: TheResults, period: ThePeriod, polygon: ThePolygon, tables: Tables) -> Response:
    found = over_time.series(results, period, polygon=polygon)
    rows, draw = surface.correlate(found.responses), lambda: surface.draw_responses(found.responses)
    return tables.answer("correlations", rows, _provenance(found), draw, responses=found.responses)


@router.get("/rigs/{name}/variogram", dependencies=[LIGHT_TURN])
def variogram(results: TheResults, period: ThePeriod, polygon: ThePolygon, tables: Tables) -> Response:
    found = over_time.series(results, period, polygon=polygon)
    return tables.answer(
        "variogram", found.variogram, _provenance(found), lambda: surface.draw_variogram(found.variogram)
    )


def _storms(
    found: Series, polygon: surface.Polygon | None, tables: Tables, energy: Energy, **more: object
) -> Response:
    rows = [
        asdict(one.storm) | {name: value for name, value in vars(one).items() if name != "storm"}
        for one in found.storms(polygon, energy)
    ]
    return tables.answer(
        "storms",
        rows,
        _provenance(found),
        None,
        total_mm=found.rain.total_mm,
        gaps=found.rain.gaps,
        dry_scatter=found.dry_scatter,
        **more,
    )


def _provenance(found: Series) -> dict[str, object]:
    return {**surface.provenance(found.campaign), **found.selection.counts}
