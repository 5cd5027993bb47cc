"""The storm that a request names, and the score of a model's output for it."""

from typing import Annotated, Literal

from fastapi import Depends, Form, Query, UploadFile

from rillwatch_server._campaigns.results import Results
from rillwatch_server._campaigns.selection import MOST_BY_FIGURES, Asked, Selection
from rillwatch_server._web.analysis.change import EpochId
from rillwatch_server._web.analysis.files import Fields
from rillwatch_server._web.analysis.questions import TheAsked, ThePolygon
from rillwatch_server._web.dependencies import TheResults
from rillwatch_server._web.uploads import by_own_names, save_upload
from rillwatch_surface import analysis


def storm_campaign(results: Results, asked: Asked, *named: int) -> analysis.Campaign:
    return Selection.of(
        results, asked, MOST_BY_FIGURES, "surface", around=True, named=named, weather="all"
    ).campaign


def _case(
    results: TheResults,
    asked: TheAsked,
    polygon: ThePolygon,
    storm: Annotated[str, Query(max_length=40)] = "",
    earlier: EpochId = None,
    later: EpochId = None,
) -> analysis.ModelCase:
    times = [None if key is None else results.measured(key).time for key in (earlier, later)]
    campaign = storm_campaign(results, asked, *(key for key in (earlier, later) if key is not None))
    by_time = {epoch.time: epoch for epoch in campaign.with_maps.measured}
    before, after = (by_time[time] if time else None for time in times)
    return analysis.model_case(campaign, storm, earlier=before, later=after, polygon=polygon)


TheCase = Annotated[analysis.ModelCase, Depends(_case)]


class ScoreFields(Fields):
    """A model's map, which `holds` the change, the depth of loss, or the DEM after the storm."""

    file: UploadFile
    holds: Literal["change", "loss", "dem"] = "change"
    unit: Literal["m", "cm", "mm"] | None = None


ScoreForm = Annotated[ScoreFields, Form(media_type="multipart/form-data")]


def scored(results: Results, case: analysis.ModelCase, sent: ScoreFields) -> analysis.ModelScore:
    with by_own_names(results.scratch):
        output = analysis.read_model_output(save_upload(sent.file, results.scratch), sent.unit)
        return analysis.score_model(case, output, holds=sent.holds)
