"""Results that another version of the engine made."""

from typing import Annotated

from fastapi import APIRouter, Body

from rillwatch_server._upkeep.older import ENGINE, measure_older, older_results
from rillwatch_server._web.api.replies import Reply
from rillwatch_server._web.dependencies import AS_ADMIN, Db, TheBackend

router = APIRouter()


class OlderResults(Reply):
    """`engine` is the present version, and `rigs` counts each rig's results of another."""

    engine: str
    rigs: dict[str, int]


@router.get("/older-results")
def older(session: Db) -> OlderResults:
    return OlderResults(engine=ENGINE, rigs=older_results(session))


@router.post("/older-results", status_code=202, dependencies=[AS_ADMIN])
def queue_older(backend: TheBackend, rig: Annotated[str | None, Body(embed=True)] = None) -> OlderResults:
    return OlderResults(engine=ENGINE, rigs=measure_older(backend, rig))
