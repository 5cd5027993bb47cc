"""Results as files for other programs."""

from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from rillwatch_server._campaigns import selection
from rillwatch_server._campaigns.room import with_room
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.analysis.change import TheChange
from rillwatch_server._web.analysis.questions import TheAsked
from rillwatch_server._web.dependencies import HEAVY_TURN, TheEpoch, TheResults
from rillwatch_server._web.downloads import download, download_folder, file_stem, gives
from rillwatch_server._web.drawing.layers import change_picture
from rillwatch_surface import exports
from rillwatch_surface.analysis import change_maps

router = APIRouter(prefix="/rigs/{name}", dependencies=[HEAVY_TURN])

Line = Annotated[str, Query(max_length=1000)]

_STAMP = "%Y-%m-%dT%H%M"
_OF_MANY = {"cube.nc": exports.export_cube, "animation.gif": exports.export_animation}


@router.get("/epochs/{epoch_id}/exports/{layer}.{suffix}", **gives(".tif", ".asc", ".csv", ".laz", ".zip"))
def epoch_export(
    results: TheResults,
    epoch: TheEpoch,
    layer: Literal["dem", "precision", "ortho", "dod", "m3c2"],
    suffix: Literal["tif", "asc", "csv", "laz", "las"],
    fill_holes: bool = False,
    zip: bool = False,
) -> Response:
    campaign, own = results.alone(epoch)
    stem = file_stem(results.rig.name, campaign.local(epoch.time).strftime(_STAMP), layer)
    exports.export_epoch(
        campaign, own, path := results.scratch / f"{stem}.{suffix}", layer, fill_holes=fill_holes
    )
    return download(path, with_notes=zip)


@router.get("/change/{layer}.webp", **gives(".webp"))
def change_as_picture(change: TheChange, layer: Literal["change", "significance", "t"]) -> Response:
    return Response(change_picture(layer, change.change_and_lod(layer)), media_type="image/webp")


@router.get("/change/{layer}.{suffix}", **gives(".tif", ".asc", ".csv", ".zip"))
def change_export(
    change: TheChange,
    layer: Literal["change", "lod", "t_score", "significance"],
    suffix: Literal["tif", "asc", "csv"],
    zip: bool = False,
) -> Response:
    pair, results = change.pair, change.results
    raster = change_maps(pair.difference, change.confidence)[layer]
    times = (pair.campaign.local(one.time).strftime(_STAMP) for one in (pair.earlier, pair.later))
    path = results.scratch / f"{file_stem(results.rig.name, *times, layer)}.{suffix}"
    unit = "metre" if layer in ("change", "lod") else "none"
    exports.export_raster(raster, path, [layer], unit=unit, facts=change.provenance)
    return download(path, with_notes=zip)


@router.get("/exports/archive.zip", **gives(".zip"))
def rig_archive(
    results: TheResults,
    asked: TheAsked,
    title: Line = "",
    author: Annotated[tuple[Line, ...], Query(max_length=50)] = (),
    licence: Line = "",
) -> Response:
    """Each `author` may be several, with semicolons between."""
    campaign = with_room(results, replace(asked, thin=False), "figures", around=True, weather="all")
    authors = [name.strip() for given in author for name in given.split(";") if name.strip()]
    folder = results.scratch / f"{file_stem(results.rig.name) or 'rig'}-archive"
    exports.export_archive([campaign], folder, title=title, authors=authors, licence=licence)
    return download_folder(folder)


@router.get("/exports/{file}", **gives(".nc", ".gif", ".html"))
def rig_export(
    results: TheResults, asked: TheAsked, file: Literal["cube.nc", "animation.gif", "report.html"]
) -> Response:
    most = selection.MOST_BY_COARSE_MAP
    if file == "cube.nc":
        campaign = with_room(results, asked, "surface", weather="own")
    elif file in _OF_MANY:
        campaign = selection.Selection.of(results, asked, most, "surface", whole=True).campaign
    else:
        campaign = selection.Selection.of(
            results, asked, most, "any maps", around=True, whole=True, weather="all"
        ).campaign
    if not any(epoch.status == "ok" for epoch in campaign.chosen):
        raise RefusedError("no usable epoch was measured in that time")
    path = results.scratch / f"{file_stem(results.rig.name) or 'rig'}-{file}"
    _OF_MANY.get(file, exports.export_report)(campaign, path)
    return download(path)
