"""One storm as an event model's input, and the score of its output."""

from typing import Annotated, Literal

from fastapi import APIRouter, Response

from rillwatch_server._web.analysis.modelling import ScoreForm, TheCase, scored
from rillwatch_server._web.analysis.questions import Blank
from rillwatch_server._web.api.replies import Reply
from rillwatch_server._web.dependencies import HEAVY_TURN, TheResults
from rillwatch_server._web.downloads import download_folder, file_stem, gives
from rillwatch_surface import analysis, exports

router = APIRouter(prefix="/rigs/{name}/model", dependencies=[HEAVY_TURN])

Number = Annotated[float | None, Blank]


class Scored(Reply):
    """`warnings` say what makes the storm a poorer test."""

    score: analysis.ModelScore
    warnings: list[str]
    provenance: dict[str, str]


@router.get("/input.zip", **gives(".zip"))
def model_input(
    results: TheResults,
    case: TheCase,
    cell: Number = None,
    step: float = 60.0,
    least_area: Number = None,
    format: Literal["tif", "asc"] = "tif",
) -> Response:
    """`cell` is in metres, the hyetograph's `step` in seconds, and a flow path's `least_area` in m²."""
    stamp = f"{case.pair.campaign.local(case.pair.later.time):%Y-%m-%dT%H%M}"
    folder = results.scratch / file_stem(results.rig.name, stamp, "storm")
    exports.export_model_input(case, folder, cell=cell, step_s=step, least_area_m2=least_area, format=format)
    return download_folder(folder)


@router.post("/score")
def model_score(results: TheResults, case: TheCase, sent: ScoreForm) -> Scored:
    return Scored(
        score=scored(results, case, sent), warnings=list(case.warnings), provenance=case.pair.provenance
    )
