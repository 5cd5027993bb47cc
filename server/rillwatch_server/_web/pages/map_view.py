"""The map that pans and zooms, and the answers that it fetches: a point's history and a profile."""

from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import select

from rillwatch_server._campaigns import selection
from rillwatch_server._campaigns.results import HAS_SURFACE, USABLE, Results
from rillwatch_server._database import Epoch
from rillwatch_server._web.analysis.change import EpochId
from rillwatch_server._web.analysis.questions import Corners, Thinned, typed_corners
from rillwatch_server._web.dependencies import LIGHT_TURN, PICTURE_TURN, TheEpoch, TheResults
from rillwatch_server._web.drawing.layers import LAYERS, REACHES_MM, EpochMaps
from rillwatch_server._web.drawing.results import change_chart, over, profile_charts
from rillwatch_server._web.rendering import page
from rillwatch_server._web.wording import flags_note, short_time
from rillwatch_surface.analysis import measure_profile

router = APIRouter(prefix="/rigs/{name}")

Place = Annotated[float, Query(ge=-1e8, le=1e8)]
_EACH_WAY = 500  # epochs offered before and after the one that was asked for


def epochs_around(results: Results, *middles: Epoch) -> list[tuple[int, str]]:
    """The ids of the measured epochs near these, oldest first, and their times with any flags."""
    own = select(Epoch.time, Epoch.id, Epoch.flags, Epoch.usable)
    own = own.where(Epoch.rig_id == results.rig.id, HAS_SURFACE).limit(_EACH_WAY)
    queries = [own.where(Epoch.time <= one.time).order_by(Epoch.time.desc()) for one in middles]
    queries += [own.where(Epoch.time > one.time).order_by(Epoch.time) for one in middles]
    rows = {(row.time, row.id): row for query in queries for row in results.session.execute(query)}
    return [
        (key, " · ".join(filter(None, (short_time(time, results.rig.timezone), flags_note(row)))))
        for (time, key), row in sorted(rows.items())
    ]


@router.get("/map", dependencies=[PICTURE_TURN])
def map_page(request: Request, results: TheResults, epoch: EpochId = None, layer: str = "change") -> Response:
    if not results.has_surface():
        return page(request, "no_results.html", rig=results.rig, tab="Map")
    shown = results.shown(epoch)
    maps = EpochMaps(results.store, shown, results.scratch)
    return page(
        request,
        "map.html",
        rig=results.rig,
        epoch=shown,
        epochs=epochs_around(results, shown),
        references=results.ids(HAS_SURFACE, Epoch.reference_key.is_(None)),
        unusable=results.ids(HAS_SURFACE, ~USABLE),
        layers=LAYERS,
        layer=layer if layer in maps.names else "ortho",
        reaches=REACHES_MM,
        reach=maps.fitting_reach_mm(),
    )


@router.get("/map/point", dependencies=[LIGHT_TURN])
def point_history(request: Request, results: TheResults, asked: Thinned, x: Place, y: Place) -> Response:
    (chosen, found), rig = selection.series(results, asked, point=(x, y)), results.rig
    charts = []
    if any(row.change and row.reference_time != row.time for row in found.rows):
        across = over((row.time for row in found.rows), ZoneInfo(rig.timezone))
        charts = [change_chart({rig.name: found.rows}, across, rig.tillage)]
    title = f"At {x:.3f}, {y:.3f}"
    return page(
        request,
        "map_answer.html",
        rig=rig,
        title=title,
        charts=charts,
        selection=chosen,
        table="/series",
        epoch=None,
        dry_scatter=found.dry_scatter,
    )


@router.get("/epochs/{epoch_id}/profile", dependencies=[LIGHT_TURN])
def line_profile(request: Request, results: TheResults, epoch: TheEpoch, line: Corners) -> Response:
    campaign, own = results.alone(epoch, files=["dem.tif", "dod.tif"])
    samples, rig = measure_profile(campaign, own, typed_corners(line)), results.rig
    return page(
        request,
        "map_answer.html",
        rig=rig,
        title=f"Profile of {samples[-1].distance:.2f} m on {short_time(epoch.time, rig.timezone)}",
        charts=[one for one in profile_charts(samples) if one.up],
        selection=None,
        table=f"/epochs/{epoch.id}/profile",
        epoch=epoch,
        dry_scatter=None,
    )
