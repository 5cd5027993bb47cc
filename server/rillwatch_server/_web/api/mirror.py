"""What `rillwatch pull` asks for. An epoch's maps come from its own `files`."""

import hashlib
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from rillwatch_server._campaigns.mirror import identity, mirrored
from rillwatch_server._campaigns.selection import daily_and_pending
from rillwatch_server._rigs.sites import whole_site
from rillwatch_server._rigs.weather import weather_of
from rillwatch_server._web.api.replies import Page, Reply, Time
from rillwatch_server._web.dependencies import LIGHT_TURN, TheResults
from rillwatch_surface.formats import dump_weather
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult, Event, Settings, SiteChange

router = APIRouter(prefix="/rigs/{name}/mirror", dependencies=[LIGHT_TURN])

EpochIds = Annotated[list[Annotated[int, Field(ge=0, lt=2**63)]], Query(max_length=100)]


class MirrorSummary(Reply):
    """A result folder's `summary.json` without its epochs. `pending` ones have no result yet."""

    site: Settings
    changes: list[SiteChange]
    events: list[Event]
    zones: dict[str, Polygon]
    daily: list[Time]
    pending: list[Time]


class MirrorEntry(Reply):
    """`measurement` changes when the epoch is measured again, and `digest` whenever anything of it does."""

    id: int
    time: Time
    measurement: str
    digest: str


class Mirror(Page):
    """Every epoch that has a result. `weather` is the SHA-256 of `weather.json`, or null if there is none."""

    format: Literal[1]
    rig: str
    identity: str
    summary: MirrorSummary
    weather: str | None
    epochs: list[MirrorEntry]


class MirrorEpoch(MirrorEntry):
    """`files` gives the SHA-256 of each, where it is known."""

    result: EpochResult
    files: dict[str, str | None]


class MirrorEpochs(Page):
    epochs: list[MirrorEpoch]


class MirrorWeather(Reply):
    """`rain` is start, end and mm; `recorded` start, end and gauge; `air` time and °C. Times are Unix's."""

    format: Literal[1]
    rain: list[tuple[float, float, float]]
    recorded: list[tuple[float, float, str]]
    tips: int | None
    air: list[tuple[float, float]]


@router.get("")
def mirror(results: TheResults) -> Mirror:
    session, rig = results.session, results.rig
    site, weather, (daily, pending) = (
        whole_site(session, rig),
        weather_of(session, rig),
        daily_and_pending(results),
    )
    settings = replace(site.stages[0].settings, name=rig.name)
    return Mirror(
        format=1,
        rig=rig.name,
        identity=identity(rig),
        summary=MirrorSummary.of(site, site=settings, daily=daily, pending=pending),
        weather=hashlib.sha256(dump_weather(weather)).hexdigest()
        if weather.rain or len(weather.air)
        else None,
        epochs=[*map(MirrorEntry.of, mirrored(results, results.ids(), whole=False))],
        next=None,
    )


@router.get("/epochs")
def mirror_epochs(results: TheResults, id: EpochIds) -> MirrorEpochs:
    """Those of them that the rig has."""
    return MirrorEpochs(epochs=[*map(MirrorEpoch.of, mirrored(results, id, whole=True))], next=None)


@router.get("/weather.json", response_model=MirrorWeather)
def mirror_weather(results: TheResults) -> Response:
    return Response(dump_weather(weather_of(results.session, results.rig)), media_type="application/json")
