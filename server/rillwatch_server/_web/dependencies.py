"""What routes ask for: the database, a caller of some role, a turn, and the things named in the path."""

from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path as LocalPath
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Query, Request
from sqlalchemy.orm import Session

from rillwatch_server._access.callers import Caller
from rillwatch_server._access.logins import form_key_fits
from rillwatch_server._backend import Backend
from rillwatch_server._campaigns.results import Results
from rillwatch_server._database import Alert, Epoch, File, Rig
from rillwatch_server._disk import scratch_folder
from rillwatch_server._rigs.lookup import find_renamed, find_rig
from rillwatch_server._web import limits

RowId = Annotated[int, Path(ge=0, lt=2**63)]


async def _backend(request: Request) -> Backend:
    return request.app.state.backend


TheBackend = Annotated[Backend, Depends(_backend)]


def _session(backend: TheBackend) -> Iterator[Session]:
    with backend.transaction() as session:
        yield session


# With this scope the commit comes before the answer.
Db = Annotated[Session, Depends(_session, scope="function", max_concurrency=limits.DATABASE_TURNS)]


def _scratch(backend: TheBackend) -> Iterator[LocalPath]:
    with scratch_folder(backend.folder.scratch) as folder:
        yield folder


Scratch = Annotated[LocalPath, Depends(_scratch)]  # a folder that lasts until the answer is sent


def _turn() -> Iterator[None]:
    yield


# Named in a route's `dependencies`, so that it waits without holding a connection.
PICTURE_TURN = Depends(_turn, use_cache=False, scope="function", max_concurrency=limits.PICTURE_TURNS)
UPLOAD_TURN = Depends(_turn, use_cache=False, scope="function", max_concurrency=limits.UPLOAD_TURNS)
PASSWORD_TURN = Depends(_turn, use_cache=False, scope="function", max_concurrency=limits.PASSWORD_TURNS)


async def _heavy_turn(request: Request) -> AsyncIterator[None]:
    async with request.app.state.analyses.heavy.turn():
        yield


async def _light_turn(request: Request) -> AsyncIterator[None]:
    """A polygon makes any question read whole maps."""
    analyses = request.app.state.analyses
    async with (
        analyses.heavy
        if any(map(request.query_params.get, ("polygon", "zone", "from_maps")))
        else analyses.light
    ).turn():
        yield


HEAVY_TURN, LIGHT_TURN = Depends(_heavy_turn, scope="function"), Depends(_light_turn, scope="function")


async def check_form_key(request: Request) -> None:
    """A browser sends its cookie unasked, so a change must also bring the key from one of our pages."""
    caller: Caller | None = request.state.caller
    if request.method != "GET" and caller and caller.login:
        key = request.headers.get("x-form-key") or (await request.form()).get("form_key")
        if not isinstance(key, str) or not form_key_fits(caller.login, key):
            raise HTTPException(403, "The form is out of date. Load the page again.")


def too_low(caller: Caller, role: str) -> HTTPException:
    return HTTPException(403, f"This needs the role of {role}, and yours is {caller.role}.")


def _at_least(role: str) -> Callable[[Request], Caller]:
    def caller(request: Request) -> Caller:
        if not (known := request.state.caller).may(role):
            raise too_low(known, role)
        return known

    return caller


AS_TECHNICIAN, AS_ADMIN = Depends(_at_least("technician")), Depends(_at_least("admin"))
Viewer = Annotated[Caller, Depends(_at_least("viewer"))]
Technician = Annotated[Caller, AS_TECHNICIAN]


def named_rig(name: str, session: Db) -> Rig:
    if (rig := find_rig(session, name) or find_renamed(session, name)) is None:
        raise HTTPException(404, "There is no such rig.")
    return rig


TheRig = Annotated[Rig, Depends(named_rig)]


def _results(rig: TheRig, session: Db, backend: TheBackend, scratch: Scratch) -> Results:
    return Results(session, backend.store, rig, scratch)


def _several_results(
    rig: Annotated[list[str], Query(max_length=limits.MOST_RIGS)],
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
) -> list[Results]:
    return [_results(named_rig(name, session), session, backend, scratch) for name in dict.fromkeys(rig)]


TheResults = Annotated[Results, Depends(_results)]
SeveralResults = Annotated[list[Results], Depends(_several_results)]


def _epoch(epoch_id: RowId, rig: TheRig, session: Db) -> Epoch:
    epoch = session.get(Epoch, epoch_id)
    if epoch is None or epoch.rig_id != rig.id:
        raise HTTPException(404, "There is no such epoch.")
    return epoch


TheEpoch = Annotated[Epoch, Depends(_epoch)]


def _image(sha256: Annotated[str, Path(pattern="^[0-9a-f]{64}$")], rig: TheRig, session: Db) -> str:
    if session.get(File, (rig.id, sha256)) is None:
        raise HTTPException(404, "There is no such image.")
    return sha256


TheImage = Annotated[str, Depends(_image)]  # its hash


def _alert(alert_id: RowId, session: Db) -> Alert:
    if (alert := session.get(Alert, alert_id)) is None:
        raise HTTPException(404, "There is no such alert.")
    return alert


TheAlert = Annotated[Alert, Depends(_alert)]
