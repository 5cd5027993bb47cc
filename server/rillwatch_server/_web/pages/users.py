"""For admins: users, their roles and the addresses of their notices."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._access import users
from rillwatch_server._access.callers import ROLES
from rillwatch_server._access.links import password_link
from rillwatch_server._access.tokens import tokens_with_owners
from rillwatch_server._database import User
from rillwatch_server._notices import outbox, subscriptions
from rillwatch_server._web.dependencies import AS_ADMIN, Db, RowId, TheBackend
from rillwatch_server._web.pages.forms import Text
from rillwatch_server._web.rendering import done, page

router = APIRouter(prefix="/users", dependencies=[AS_ADMIN])


def _user(user_id: RowId, session: Db) -> User:
    if (user := session.get(User, user_id)) is None:
        raise HTTPException(404, "There is no such user.")
    return user


TheUser = Annotated[User, Depends(_user)]


@router.get("")
def users_page(request: Request, session: Db) -> Response:
    everyone = session.scalars(select(User).order_by(User.name)).all()
    return page(request, "users.html", users=everyone, roles=ROLES, tokens=tokens_with_owners(session))


@router.post("")
def add_user(request: Request, session: Db, role: Text, name: Text = "") -> Response:
    return _link_page(request, session, users.add_user(session, name, role))


@router.get("/{user_id}")
def user_page(request: Request, user: TheUser, session: Db) -> Response:
    choices = subscriptions.subscription_of(session, user.id)
    return page(
        request,
        "user.html",
        user=user,
        roles=ROLES,
        addresses=subscriptions.masked_addresses(choices),
        notices=outbox.recent_notices(session, user.id),
    )


@router.post("/{user_id}/role")
def set_role(request: Request, user: TheUser, session: Db, role: Text) -> Response:
    users.set_role(session, user, role)
    demoted_self = user.id == request.state.caller.user_id and role != "admin"
    return done(
        request, "/" if demoted_self else f"/users/{user.id}", f"{user.name} now has the role of {role}."
    )


@router.post("/{user_id}/link")
def new_link(request: Request, user: TheUser, session: Db) -> Response:
    return _link_page(request, session, user)


@router.post("/{user_id}/remove")
def remove_user(request: Request, user: TheUser, session: Db) -> Response:
    users.remove_user(session, user)
    return done(request, "/users", f"{user.name} is removed.")


@router.post("/{user_id}/addresses")
def add_address(request: Request, user: TheUser, session: Db, url: Text) -> Response:
    choices = subscriptions.subscription_of(session, user.id)
    subscriptions.set_urls(choices, [*choices.urls, url])
    return done(request, f"/users/{user.id}", "Address added. Send a test to be sure of it.")


@router.post("/{user_id}/addresses/remove")
def remove_address(request: Request, user: TheUser, session: Db, digest: Text) -> Response:
    choices = subscriptions.subscription_of(session, user.id)
    choices.urls = [url for url in choices.urls if subscriptions.url_digest(url) != digest]
    return done(request, f"/users/{user.id}", "Address removed.")


@router.post("/{user_id}/test")
def test_notice(request: Request, user: TheUser, session: Db, backend: TheBackend) -> Response:
    outbox.send_test(session, user.id, backend.now())
    return done(request, f"/users/{user.id}", "A test is on its way.")


def _link_page(request: Request, session: Session, user: User) -> Response:
    link = password_link(request.app.state.backend, session, user)
    advice = f"Give it to {user.name}, who chooses a password there. It works once, within a week."
    return page(
        request,
        "secret.html",
        title=f"Link for {user.name}",
        secret=link,
        advice=advice,
        back=f"/users/{user.id}",
    )
