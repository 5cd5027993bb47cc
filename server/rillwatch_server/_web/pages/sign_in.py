"""The pages before a login: signing in, choosing a password, and the one for being offline."""

from typing import Annotated

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response
from sqlalchemy.orm import Session

from rillwatch_server._access import links, logins, passwords
from rillwatch_server._backend import Backend
from rillwatch_server._database import User
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.cookies import LOGIN, set_cookie
from rillwatch_server._web.dependencies import PASSWORD_TURN, Db, TheBackend, Viewer
from rillwatch_server._web.pages.forms import Text
from rillwatch_server._web.paths import own_path
from rillwatch_server._web.refusals import as_http
from rillwatch_server._web.rendering import done, page

router = APIRouter()


def signed_in(request: Request, session: Session, user_id: int, path: str, news: str = "") -> Response:
    backend: Backend = request.app.state.backend
    logins.end_login(session, request.cookies.get(LOGIN, ""))
    response, secret = (
        done(request, own_path(path), news),
        logins.start_login(session, user_id, backend.now()),
    )
    set_cookie(request, response, LOGIN, secret, logins.LIFETIME.total_seconds())
    return response


def password_owner(request: Request, name: str, password: str) -> User | None:
    address = request.client.host if request.client else ""
    return passwords.check_password(request.app.state.backend, name, password, address)


@router.get("/sign-in")
def sign_in_page(
    request: Request,
    session: Db,
    backend: TheBackend,
    key: str | None = None,
    wanted: Annotated[str, Query(alias="next")] = "/",
) -> Response:
    if key is not None and (user_id := links.find_link(session, "sign in", key, backend.now()).user_id):
        return signed_in(request, session, user_id, wanted)
    return page(request, "sign_in.html", wanted=own_path(wanted), name="", problem="")


@router.post("/sign-in", dependencies=[PASSWORD_TURN])
def sign_in(
    request: Request,
    backend: TheBackend,
    name: Text = "",
    password: Text = "",
    wanted: Annotated[str, Form(alias="next")] = "/",
) -> Response:
    try:
        if user := password_owner(request, name, password):
            with backend.transaction() as session:
                return signed_in(request, session, user.id, wanted)
        refused = as_http(HTTPException(401, "The name or the password is wrong."))
    except RefusedError as error:
        refused = as_http(error)
    values = {"wanted": own_path(wanted), "name": name, "problem": refused.detail}
    response = page(request, "sign_in.html", refused.status_code, **values)
    response.headers.update(refused.headers or {})
    return response


@router.post("/sign-out")
def sign_out(request: Request, caller: Viewer, session: Db) -> Response:
    logins.end_login(session, caller.login or "")
    response = done(request, "/sign-in", "You are signed out.")
    set_cookie(request, response, LOGIN, "", 0)
    return response


@router.get("/welcome")
def welcome_page(request: Request, session: Db, backend: TheBackend, key: str = "") -> Response:
    """Looking does not use the link up, since messengers fetch what is sent through them."""
    link = links.find_link(session, "password", key, backend.now())
    user = session.get(User, link.user_id) if link.user_id else None
    return page(request, "welcome.html", key=key, user=user, least=passwords.LEAST_CHARACTERS)


@router.post("/welcome", dependencies=[PASSWORD_TURN])
def welcome(
    request: Request, session: Db, backend: TheBackend, key: Text = "", name: Text = "", password: Text = ""
) -> Response:
    user = links.use_password_link(session, key, name, password, backend.now())
    return signed_in(request, session, user.id, "/", f"Welcome, {user.name}.")


@router.get("/offline")
def offline(request: Request) -> Response:
    detail = "The server cannot be reached, and this device has no saved copy of this page."
    return page(request, "refusal.html", title="Offline", detail=detail, news="")
