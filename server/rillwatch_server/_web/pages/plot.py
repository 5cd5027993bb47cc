"""Hand-held plots: setting one up, and sending, dating and removing its surveys."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Form, Request, Response

from rillwatch_server._campaigns.days import at_site
from rillwatch_server._database import Rig
from rillwatch_server._epochs.surveys import Uploaded, remove_photo, remove_survey, set_survey_time
from rillwatch_server._web.dependencies import (
    AS_TECHNICIAN,
    UPLOAD_TURN,
    Db,
    Scratch,
    TheBackend,
    TheEpoch,
    TheImage,
    TheRig,
)
from rillwatch_server._web.downloads import download, zipped
from rillwatch_server._web.pages.saving import preview_page, saved_news, with_warnings
from rillwatch_server._web.pages.setup import time_zones
from rillwatch_server._web.paths import epoch_path, rig_path
from rillwatch_server._web.plots import NewControl, NewPlot, SentSurvey
from rillwatch_server._web.rendering import done, page
from rillwatch_surface import Settings, print_targets

router = APIRouter(dependencies=[AS_TECHNICIAN])

_NAMED = 3  # the news travels in a cookie


@router.get("/setup/plot")
def new_plot_page(request: Request) -> Response:
    return page(request, "new_plot.html", zones=time_zones(), settings=Settings(name=""))


@router.get("/setup/plot/targets-{kind}.zip")
def printed_targets(
    kind: Literal["single", "frame", "triangle", "sheet"],
    scratch: Scratch,
    paper: Literal["a4", "letter"] = "a4",
) -> Response:
    files = print_targets(kind, scratch / kind, paper=paper)
    return download(zipped(files, scratch / f"targets-{kind}.zip"))


@router.post("/setup/plot")
def new_plot(request: Request, sent: NewPlot) -> Response:
    if sent.plot is None:
        return preview_page(request, sent.proposal)
    news = f"{sent.plot.name} is set up. Now upload its first survey."
    return done(request, rig_path(sent.plot), with_warnings(request, news, sent.proposal))


@router.post("/rigs/{name}/setup/control")
def new_control(request: Request, sent: NewControl) -> Response:
    if sent.plot is None:
        return preview_page(request, sent.proposal, sent.measured_again)
    news = saved_news("The control is saved.", sent.measured_again or 0)
    return done(request, f"{rig_path(sent.plot)}/setup", with_warnings(request, news, sent.proposal))


@router.post("/rigs/{name}/surveys", dependencies=[UPLOAD_TURN])
def new_survey(request: Request, rig: TheRig, sent: SentSurvey) -> Response:
    return _taken(request, rig, sent.add())


@router.post("/rigs/{name}/surveys/{epoch_id}", dependencies=[UPLOAD_TURN])
def more_photos(request: Request, rig: TheRig, epoch: TheEpoch, sent: SentSurvey) -> Response:
    return _taken(request, rig, sent.add(to=epoch))


@router.post("/rigs/{name}/surveys/{epoch_id}/time")
def survey_time(
    request: Request,
    rig: TheRig,
    epoch: TheEpoch,
    time: Annotated[datetime, Form()],
    session: Db,
    backend: TheBackend,
) -> Response:
    set_survey_time(session, rig, epoch, at_site(time, rig), backend.now())
    return done(request, epoch_path(rig, epoch), "The time is saved. The survey is measured again.")


@router.post("/rigs/{name}/surveys/{epoch_id}/remove")
def removal(request: Request, rig: TheRig, epoch: TheEpoch, session: Db, backend: TheBackend) -> Response:
    remove_survey(session, rig, epoch, backend.now())
    return done(request, rig_path(rig), "The survey is removed.")


@router.post("/rigs/{name}/surveys/{epoch_id}/photos/{sha256}/remove")
def photo_removal(
    request: Request, rig: TheRig, epoch: TheEpoch, image: TheImage, session: Db, backend: TheBackend
) -> Response:
    remove_photo(session, rig, epoch, image, backend.now())
    return done(request, epoch_path(rig, epoch), "The file is removed. The survey is measured again.")


def _taken(request: Request, rig: Rig, surveys: Sequence[Uploaded]) -> Response:
    count, left_out = (
        sum(one.added for one in surveys),
        [item for one in surveys for item in one.left_out.items()],
    )
    path = rig_path(rig) if surveys[1:] else epoch_path(rig, surveys[0].epoch)
    if not count:
        return done(request, path, f"This {'plot' if surveys[1:] else 'survey'} has those files already.")
    news = f"{count} files have arrived." if count > 1 else "The file has arrived."
    news += f" They are of {len(surveys)} visits, and each is a survey." if surveys[1:] else ""
    news += "".join(f" {name} is left out: {cause}." for name, cause in left_out[:_NAMED])
    news += f" So are {len(left_out) - _NAMED} more." if left_out[_NAMED:] else ""
    return done(request, path, news)
