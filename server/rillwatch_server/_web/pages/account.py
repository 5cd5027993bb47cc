"""A user's own notices, password and tokens."""

from datetime import time
from typing import Annotated

from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from sqlalchemy import select

from rillwatch_server._access import passwords, tokens
from rillwatch_server._access.callers import ROLES, checked_role
from rillwatch_server._database import Rig, Token, User
from rillwatch_server._errors import RefusedError
from rillwatch_server._notices import outbox, subscriptions
from rillwatch_server._web.dependencies import PASSWORD_TURN, Db, RowId, TheBackend, Viewer
from rillwatch_server._web.pages.forms import Text, Ticked
from rillwatch_server._web.pages.setup import time_zones
from rillwatch_server._web.pages.sign_in import password_owner, signed_in
from rillwatch_server._web.rendering import done, page

router = APIRouter()

TimeOfDay = Annotated[time | None, Form()]


def _own_user(caller: Viewer, session: Db) -> User:
    if caller.user_id is None:
        raise HTTPException(403, "A token has no account. Sign in with a password.")
    return session.get_one(User, caller.user_id)


Me = Annotated[User, Depends(_own_user)]


@router.get("/account")
def account(request: Request, caller: Viewer, me: Me, session: Db) -> Response:
    choices = subscriptions.subscription_of(session, me.id)
    return page(
        request,
        "account.html",
        me=me,
        choices=choices,
        addresses=subscriptions.masked_addresses(choices),
        notices=outbox.recent_notices(session, me.id),
        rigs=session.execute(select(Rig.id, Rig.name).order_by(Rig.name)).all(),
        zones=time_zones(),
        tokens=[(token, None) for token, _ in tokens.tokens_with_owners(session) if token.user_id == me.id],
        roles=[role for role in ROLES if caller.may(role)],
        least=passwords.LEAST_CHARACTERS,
    )


@router.post("/account/notices")
def choose_notices(
    request: Request,
    me: Me,
    session: Db,
    severity: Text,
    timezone: Text = "UTC",
    every_rig: Ticked = False,
    rigs: Annotated[list[int] | None, Form()] = None,
    erosion: Ticked = False,
    quiet_from: TimeOfDay = None,
    quiet_until: TimeOfDay = None,
    critical_when_quiet: Ticked = False,
    digest_at: TimeOfDay = None,
) -> Response:
    if (quiet_from is None) != (quiet_until is None):
        raise RefusedError("quiet hours need both a start and an end")
    subscriptions.set_choices(
        subscriptions.subscription_of(session, me.id),
        rig_ids=None if every_rig else set(rigs or ()) & set(session.scalars(select(Rig.id))),
        severity=severity,
        erosion=erosion,
        timezone=timezone.strip(),
        quiet=(quiet_from, quiet_until) if quiet_from and quiet_until else None,
        critical_when_quiet=critical_when_quiet,
        digest_at=digest_at,
    )
    none = "" if every_rig or rigs else " No rig is ticked, so you get no notices."
    return done(request, "/account", f"Your choices are saved.{none}")


@router.post("/account/notices/test")
def test_notice(request: Request, me: Me, session: Db, backend: TheBackend) -> Response:
    outbox.send_test(session, me.id, backend.now())
    return done(request, "/account", "A test is on its way.")


@router.post("/account/password", dependencies=[PASSWORD_TURN])
def change_password(request: Request, me: Me, session: Db, old: Text = "", password: Text = "") -> Response:
    if me.password_hash and not password_owner(request, me.name, old):
        raise RefusedError("your present password is wrong")
    passwords.set_password(session, me, password)
    return signed_in(
        request, session, me.id, "/account", "Password changed. Your other devices are signed out."
    )


@router.post("/tokens")
def new_token(
    request: Request,
    caller: Viewer,
    me: Me,
    session: Db,
    backend: TheBackend,
    name: Text = "",
    role: Text = "viewer",
) -> Response:
    if not caller.may(checked_role(role)):
        raise HTTPException(403, "A token cannot have a higher role than yours.")
    secret = tokens.make_token(session, name, role, me.id, backend.now())
    advice = "Programs send it as “Authorization: Bearer TOKEN”."
    return page(request, "secret.html", title=f"Token {name}", secret=secret, advice=advice, back="/account")


@router.post("/tokens/{token_id}/revoke")
def revoke_token(request: Request, caller: Viewer, token_id: RowId, session: Db) -> Response:
    token = session.get(Token, token_id)
    own = token is not None and caller.user_id is not None and token.user_id == caller.user_id
    if token is None or not (own or caller.may("admin")):
        raise HTTPException(404, "You have no such token.")
    session.delete(token)
    return done(request, "/account" if own else "/users", f"Token {token.name} is revoked.")
