"""Hand-held plots and their surveys. Their results are read as a rig's are."""

from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Body, Response
from pydantic import AwareDatetime
from pydantic_core import to_jsonable_python
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig
from rillwatch_server._database.base import Json
from rillwatch_server._epochs.surveys import Uploaded, remove_survey, set_survey_time
from rillwatch_server._rigs.state import health_of
from rillwatch_server._web.api import documents
from rillwatch_server._web.dependencies import AS_TECHNICIAN, UPLOAD_TURN, Db, TheBackend, TheEpoch, TheRig
from rillwatch_server._web.plots import NewControl, NewPlot, SentControl, SentSurvey

router = APIRouter(dependencies=[AS_TECHNICIAN])


@router.post("/plots", status_code=201)
def new_plot(sent: NewPlot, session: Db, backend: TheBackend, response: Response) -> Json:
    response.status_code = 201 if sent.plot else 200
    return _control(sent, session, backend.now())


@router.post("/rigs/{name}/control")
def new_control(sent: NewControl, session: Db, backend: TheBackend) -> Json:
    return _control(sent, session, backend.now())


@router.post("/rigs/{name}/surveys", status_code=202, dependencies=[UPLOAD_TURN])
def new_survey(rig: TheRig, sent: SentSurvey, session: Db) -> Json:
    return _document(session, rig, sent.add())


@router.post("/rigs/{name}/surveys/{epoch_id}", status_code=202, dependencies=[UPLOAD_TURN])
def more_photos(rig: TheRig, epoch: TheEpoch, sent: SentSurvey, session: Db) -> Json:
    return _document(session, rig, sent.add(to=epoch))


@router.patch("/rigs/{name}/surveys/{epoch_id}")
def survey_time(
    rig: TheRig,
    epoch: TheEpoch,
    time: Annotated[AwareDatetime, Body(embed=True)],
    session: Db,
    backend: TheBackend,
) -> Json:
    set_survey_time(session, rig, epoch, time, backend.now())
    return documents.epochs(session, rig, [epoch])[0]


@router.delete("/rigs/{name}/surveys/{epoch_id}", status_code=204)
def removal(rig: TheRig, epoch: TheEpoch, session: Db, backend: TheBackend) -> Response:
    remove_survey(session, rig, epoch, backend.now())
    return Response(status_code=204)


def _document(session: Session, rig: Rig, uploaded: Uploaded) -> Json:
    return documents.epochs(session, rig, [uploaded.epoch])[0] | {"left_out": uploaded.left_out}


def _control(sent: SentControl, session: Session, now: datetime) -> Json:
    """The plot, or for a preview the control as it was read."""
    site, said = sent.proposal.site, {"readings": sent.proposal.readings, "warnings": sent.proposal.warnings}
    if sent.plot:
        return documents.rig(health_of(session, [sent.plot], now)[0]) | to_jsonable_python(said)
    control = {"targets": site.targets, "constraints": site.constraints, "datum": site.settings.datum}
    return to_jsonable_python(control | said | {"lenses": site.lenses})
