"""Results as files for other programs."""

from typing import Literal

from fastapi import APIRouter, Response

import rillwatch_surface as surface
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.analysis.change import ThePair
from rillwatch_server._web.analysis.over_time import MOST_BY_COARSE_MAP, MOST_BY_MAP, Selection
from rillwatch_server._web.analysis.questions import ThePeriod, objections
from rillwatch_server._web.dependencies import HEAVY_TURN, TheEpoch, TheResults
from rillwatch_server._web.downloads import download, file_stem
from rillwatch_server._web.drawing.layers import change_picture

router = APIRouter(prefix="/rigs/{name}", dependencies=[HEAVY_TURN])


@router.get("/epochs/{epoch_id}/exports/{layer}.{suffix}")
def epoch_export(
    results: TheResults,
    epoch: TheEpoch,
    layer: Literal["dem", "precision", "ortho", "dod", "m3c2"],
    suffix: Literal["tif", "asc", "csv", "laz", "las"],
    fill_holes: bool = False,
    zip: bool = False,
) -> Response:
    campaign = results.campaign([results.measured(epoch.id).id])
    own = next(one for one in campaign.measured if one.time == epoch.time)
    stem = file_stem(results.rig.name, f"{campaign.local(epoch.time):%Y-%m-%dT%H%M}", layer)
    with objections(results.scratch):
        surface.export_epoch(
            campaign, own, path := results.scratch / f"{stem}.{suffix}", layer, fill_holes=fill_holes
        )
    return download(path, with_notes=zip)


@router.get("/change/{layer}.webp")
def change_as_picture(pair: ThePair, layer: Literal["change", "significance", "t"]) -> Response:
    return Response(change_picture(layer, pair.change_and_lod(layer)), media_type="image/webp")


@router.get("/change/{layer}.{suffix}")
def change_export(
    pair: ThePair,
    layer: Literal["change", "lod", "t_score", "significance"],
    suffix: Literal["tif", "asc", "csv"],
    zip: bool = False,
) -> Response:
    raster = surface.change_maps(pair.difference, pair.confidence)[layer]
    path = pair.results.scratch / f"{file_stem(pair.results.rig.name, layer)}.{suffix}"
    unit = "metre" if layer in ("change", "lod") else "none"
    surface.export_raster(raster, path, [layer], unit=unit, facts=pair.provenance)
    return download(path, with_notes=zip)


@router.get("/exports/{file}")
def rig_export(
    results: TheResults, period: ThePeriod, file: Literal["cube.nc", "animation.gif", "report.html"]
) -> Response:
    is_report = file == "report.html"
    most = MOST_BY_MAP if file == "cube.nc" else MOST_BY_COARSE_MAP
    campaign = results.campaign(
        Selection.of(results, period, most, only_measured=not is_report).ids,
        whole=True,
        include_unusable=period.include_unusable,
    )
    if not campaign.measured:
        raise RefusedError("no usable epoch was measured in that time")
    path = results.scratch / f"{file_stem(results.rig.name) or 'rig'}-{file}"
    with objections(results.scratch):
        if is_report:
            rain, temperatures = results.rain(campaign), results.temperatures(campaign)
            surface.export_report(
                campaign, path, rain=rain if rain.recorded else None, temperatures=temperatures
            )
        else:
            (surface.export_cube if file == "cube.nc" else surface.export_animation)(campaign, path)
    return download(path)
