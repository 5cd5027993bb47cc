"""A storm to feed a model with, and the score of what the model made of it."""

from itertools import chain

from fastapi import APIRouter, Request, Response

from rillwatch_server._campaigns.results import Results
from rillwatch_server._web.analysis.modelling import ScoreForm, TheCase, scored, storm_campaign
from rillwatch_server._web.analysis.questions import TheAsked
from rillwatch_server._web.dependencies import HEAVY_TURN, LIGHT_TURN, TheResults
from rillwatch_server._web.rendering import page
from rillwatch_surface.analysis import Campaign, Pair, modelled_storms

router = APIRouter(prefix="/rigs/{name}/model")

_MOST_STORMS = 100  # the largest, in the list to choose from


def _page(
    request: Request, results: Results, campaign: Campaign, pair: Pair | None, **values: object
) -> Response:
    """It shows the storm that was asked for, or else one between the `pair`, or else the largest."""
    rows = sorted(modelled_storms(campaign), key=lambda row: -row.storm.depth_mm)
    storms = {f"{campaign.local(row.storm.start):%Y-%m-%dT%H:%M:%S}": row for row in rows}
    asked, ends = request.query_params.get("storm", ""), pair and (pair.earlier.time, pair.later.time)
    named = [key for key in storms if asked and key.startswith(asked)]
    chosen = next(
        chain(named, (k for k, row in storms.items() if (row.before, row.after) == ends), storms), None
    )
    listed = {key: row for n, (key, row) in enumerate(storms.items()) if n < _MOST_STORMS or key == chosen}
    return page(
        request,
        "results/model.html",
        rig=results.rig,
        stale=results.stale,
        storms=listed,
        chosen=chosen,
        pair=pair,
        zones=campaign.site.zones if campaign.site else (),
        **values,
    )


@router.get("", dependencies=[LIGHT_TURN])
def model(request: Request, results: TheResults, asked: TheAsked) -> Response:
    return _page(request, results, storm_campaign(results, asked), None, score=None)


@router.post("/score", dependencies=[HEAVY_TURN])
def score(request: Request, results: TheResults, case: TheCase, sent: ScoreForm) -> Response:
    return _page(
        request,
        results,
        case.pair.campaign,
        case.pair,
        score=scored(results, case, sent),
        warnings=case.warnings,
    )
