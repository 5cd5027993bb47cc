"""What routes ask for: the database, the caller's credentials, and the rig or epoch in the path."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Request
from sqlalchemy.orm import Session

from rillwatch_server._access.logins import login_caller
from rillwatch_server._access.tokens import token_caller
from rillwatch_server._backend import Backend
from rillwatch_server._database import Epoch, Rig
from rillwatch_server._rigs.lookup import find_rig

COOKIE = "rillwatch"


def _backend(request: Request) -> Backend:
    return request.app.state.backend


TheBackend = Annotated[Backend, Depends(_backend)]


def _session(backend: TheBackend) -> Iterator[Session]:
    with backend.transaction() as session:
        yield session


Db = Annotated[Session, Depends(_session)]


def signed_in(request: Request, session: Db) -> None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    now = request.app.state.backend.now()
    if not (token_caller(session, token, now) or login_caller(session, request.cookies.get(COOKIE, ""), now)):
        raise HTTPException(401, "Sign in, or send a token.", {"WWW-Authenticate": "Bearer"})


def _rig(name: str, session: Db) -> Rig:
    if (rig := find_rig(session, name)) is None:
        raise HTTPException(404, "There is no such rig.")
    return rig


TheRig = Annotated[Rig, Depends(_rig)]


def _epoch(epoch_id: Annotated[int, Path(ge=0, lt=2**63)], rig: TheRig, session: Db) -> Epoch:
    epoch = session.get(Epoch, epoch_id)
    if epoch is None or epoch.rig_id != rig.id:
        raise HTTPException(404, "There is no such epoch.")
    return epoch


TheEpoch = Annotated[Epoch, Depends(_epoch)]
