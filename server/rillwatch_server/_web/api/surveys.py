"""Hand-held plots and their surveys. Their results are read as a rig's are."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Body, Response
from pydantic import AwareDatetime
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig
from rillwatch_server._epochs.surveys import Uploaded, remove_photo, remove_survey, set_survey_time
from rillwatch_server._rigs.state import health_of
from rillwatch_server._web.api import replies
from rillwatch_server._web.dependencies import (
    AS_TECHNICIAN,
    UPLOAD_TURN,
    Db,
    TheBackend,
    TheEpoch,
    TheImage,
    TheRig,
)
from rillwatch_server._web.paths import API, epoch_path
from rillwatch_server._web.plots import NewControl, NewPlot, SentControl, SentSurvey
from rillwatch_surface import Constraint, Datum, Lens, Target

router = APIRouter(dependencies=[AS_TECHNICIAN], route_class=replies.AsStored)


class Plot(replies.Rig, replies.FilesRead):
    """The plot, once its control is stored."""


class ControlPreview(replies.FilesRead):
    """The control as it was read, when only a preview was asked for, and how many epochs it would change."""

    targets: list[Target]
    constraints: list[Constraint]
    datum: Datum | None
    lenses: dict[str, Lens]
    measured_again: int | None


class Survey(replies.Epoch):
    """`left_out` has the cause for each file that was not taken.

    Where the files were of several visits this is the first, and `surveys` has the URLs of all.
    """

    left_out: dict[str, str]
    surveys: list[str]


@router.post("/plots", status_code=201, responses={200: {"model": ControlPreview}})
def new_plot(sent: NewPlot, session: Db, backend: TheBackend, response: Response) -> Plot | ControlPreview:
    response.status_code = 201 if sent.plot else 200
    return _control(sent, session, backend.now())


@router.post("/rigs/{name}/control")
def new_control(sent: NewControl, session: Db, backend: TheBackend) -> Plot | ControlPreview:
    return _control(sent, session, backend.now())


@router.post("/rigs/{name}/surveys", status_code=202, dependencies=[UPLOAD_TURN])
def new_survey(rig: TheRig, sent: SentSurvey, session: Db) -> Survey:
    return _survey(session, rig, sent.add())


@router.post("/rigs/{name}/surveys/{epoch_id}", status_code=202, dependencies=[UPLOAD_TURN])
def more_photos(rig: TheRig, epoch: TheEpoch, sent: SentSurvey, session: Db) -> Survey:
    return _survey(session, rig, sent.add(to=epoch))


@router.patch("/rigs/{name}/surveys/{epoch_id}")
def survey_time(
    rig: TheRig,
    epoch: TheEpoch,
    time: Annotated[AwareDatetime, Body(embed=True)],
    session: Db,
    backend: TheBackend,
) -> replies.Epoch:
    set_survey_time(session, rig, epoch, time, backend.now())
    return replies.Epoch.of(session, rig, epoch)


@router.delete("/rigs/{name}/surveys/{epoch_id}", status_code=204)
def removal(rig: TheRig, epoch: TheEpoch, session: Db, backend: TheBackend) -> Response:
    remove_survey(session, rig, epoch, backend.now())
    return Response(status_code=204)


@router.delete("/rigs/{name}/surveys/{epoch_id}/photos/{sha256}")
def photo_removal(
    rig: TheRig, epoch: TheEpoch, image: TheImage, session: Db, backend: TheBackend
) -> replies.Epoch:
    remove_photo(session, rig, epoch, image, backend.now())
    return replies.Epoch.of(session, rig, epoch)


def _survey(session: Session, rig: Rig, surveys: Sequence[Uploaded]) -> Survey:
    left_out = {name: cause for one in surveys for name, cause in one.left_out.items()}
    urls = [API + epoch_path(rig, one.epoch) for one in surveys]
    return Survey.of(session, rig, surveys[0].epoch, left_out=left_out, surveys=urls)


def _control(sent: SentControl, session: Session, now: datetime) -> Plot | ControlPreview:
    site, said = sent.proposal.site, {"readings": sent.proposal.readings, "warnings": sent.proposal.warnings}
    if sent.plot:
        return Plot.of_health(health_of(session, [sent.plot], now)[0], **said)
    return ControlPreview.of(site, datum=site.settings.datum, measured_again=sent.measured_again, **said)
