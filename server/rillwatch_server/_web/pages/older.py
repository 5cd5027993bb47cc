"""How many results another version of the engine made, and an admin's order to measure them again."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response

from rillwatch_server._upkeep.older import ENGINE, measure_older, older_results
from rillwatch_server._web.dependencies import AS_ADMIN, Db, TheBackend
from rillwatch_server._web.rendering import done, page

router = APIRouter()


@router.get("/older-results")
def older_page(request: Request, session: Db) -> Response:
    return page(request, "older.html", engine=ENGINE, counts=older_results(session))


@router.post("/older-results", dependencies=[AS_ADMIN])
def queue_older(request: Request, backend: TheBackend, rig: Annotated[str, Form()] = "") -> Response:
    count = sum(measure_older(backend, rig or None).values())
    return done(
        request, "/older-results", f"Queued: {count}. New epochs go first." if count else "None was left."
    )
