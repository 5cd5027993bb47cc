"""The real web server on a test's database, and clients that are signed in or hold a token."""

import re
import socket
from contextlib import ExitStack, contextmanager
from functools import cache
from unittest.mock import patch

import httpx
from argon2 import PasswordHasher

from rillwatch_server import add_token
from rillwatch_server._access.logins import start_login
from rillwatch_server._access.users import add_user
from rillwatch_server._database import Alert
from rillwatch_server._serve.web_thread import web_server
from rillwatch_server._settings.folder import Addresses
from rillwatch_server._web import build_app

PASSWORD = "rills run downhill"


@cache
def _password_hash():
    """A hash names its own cost, so a cheap one is checked by the real code."""
    return PasswordHasher(time_cost=1, memory_cost=64, parallelism=1).hash(PASSWORD)


class Web:
    def __init__(self, backend, url, clients):
        self.backend, self.url, self._clients = backend, url, clients

    def stranger(self, **options):
        client = httpx.Client(base_url=self.url, timeout=120, trust_env=False, verify=False, **options)
        return self._clients.enter_context(client)

    def program(self, role="viewer"):
        return self.stranger(
            headers={"Authorization": f"Bearer {add_token(self.backend, 'script', role=role)}"}
        )

    def add_user(self, name, role):
        with self.backend.transaction() as session:
            user = add_user(session, name, role)
            user.password_hash = _password_hash()
        return user

    def login(self, role, name=None):
        """The cookie of a new user, who is named after the role unless told otherwise."""
        user = self.add_user(name or role, role)
        with self.backend.transaction() as session:
            return start_login(session, user.id, self.backend.now())

    def person(self, role, name=None):
        """Signed in, and sending the key of a form as the pages do."""
        client = self.stranger()
        client.cookies.set("rillwatch", self.login(role, name), "127.0.0.1")
        client.headers["X-Form-Key"] = form_key(client.get("/account"))
        return client


def form_key(response):
    return re.search(r'name="form_key" value="([^"]+)"', response.text)[1]


def words(response):
    """What a page says, without its markup."""
    assert response.status_code == 200, response.text
    return " ".join(re.sub(r"<[^>]+>", " ", response.text).split())


def all_pages(client, path, name):
    rows = []
    while path:
        assert path.startswith("/")
        reply = client.get(path).raise_for_status().json()
        rows, path = rows + reply[name], reply["next"]
    return rows


def open_alert(backend, rig, **fields):
    usual = {"kind": "camera", "subject": "cam2", "severity": "critical", "title": "cam2 is missing"}
    usual |= {"message": "Check its cable.", "since": backend.now(), "opened_at": backend.now()}
    with backend.transaction() as session:
        session.add(alert := Alert(rig_id=rig and rig.id, **usual | fields))
    return alert


@cache
def _routes():
    return build_app(None).router


def _app(backend, ready):
    """Its routes know no backend, and take half a second to prepare, so all tests share them."""
    app = build_app(backend, ready)
    app.router = _routes()
    return app


@contextmanager
def serving(backend):
    with (
        patch("rillwatch_server._web.build_app", _app),
        socket.create_server(("127.0.0.1", 0)) as listener,
        web_server(backend, listener, lambda: True),
        ExitStack() as clients,
    ):
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        backend.folder.record(Addresses(url, "mqtt://127.0.0.1:1883"), backend.settings)
        yield Web(backend, url, clients)
