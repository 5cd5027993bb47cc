"""Walks the route table: what is open, who may do what, and what every request must bring."""

import re
import socket

import pytest
from fastapi.routing import iter_route_contexts

from rillwatch_server._web import build_app
from tests.server.web.serving import PASSWORD, form_key, open_alert

OPEN = {
    "GET /healthz",
    "GET /sign-in",
    "POST /sign-in",
    "GET /welcome",
    "POST /welcome",
    "GET /offline",
    "GET /service-worker.js",
    "GET /app.webmanifest",
    "GET /static/{file}",
}
# Besides these, a viewer only reads, and not under /setup or /users.
VIEWERS_POSTS = re.compile(
    r"/sign-out|/account/.*|/tokens.*|/api/v1/uploads/.*|(/api/v1|/tools)/(rain|compare|roughness)|.*/storms"
    r"|.*/model/score|/tools/plan|/api/v1/plan(/losses|/picture.png|/sheet.pdf)?"
)
EXAMPLES = {"name": "north", "sha256": "0" * 64, "file": "pages.css", "size": "small", "layer": "change"}


@pytest.fixture
def routes(backend, station):
    """Each route's method, its pattern, and a path that reaches it."""
    open_alert(backend, station.rig)
    station.fire()
    found = [
        (method, route.path, re.sub(r"{(\w+)}", lambda part: EXAMPLES.get(part[1], "1"), route.path))
        for route in iter_route_contexts(build_app(backend).routes)
        for method in route.methods
    ]
    assert len(found) > 70
    return found


def test_a_stranger_reaches_only_what_is_listed_as_open(web, routes):
    assert {f"{method} {pattern}" for method, pattern, _ in routes} >= OPEN
    wrong = {"headers": {"Authorization": "Bearer rw_guess"}}, {"cookies": {"rillwatch": "guess"}}
    for stranger in (web.stranger(), *(web.stranger(**options) for options in wrong)):
        for method, pattern, path in [*routes, ("GET", "", "/api/v1/unknown"), ("GET", "", "/api/v1/rigs/")]:
            if f"{method} {pattern}" in OPEN:
                continue
            reply = stranger.request(method, path, content=b"{" if method != "GET" else None)
            if path.startswith("/api/") or method not in ("GET", "HEAD"):
                assert (reply.status_code, reply.headers.get("location")) == (401, None), path
            else:
                assert (reply.status_code, reply.headers["location"].partition("?")[0]) == (
                    303,
                    "/sign-in",
                ), path
            assert "north" not in reply.text


def test_what_is_open_names_no_rig(web, station):
    for path in ("/healthz", "/sign-in", "/offline", "/app.webmanifest", "/static/icon-192.png"):
        assert b"north" not in web.stranger().get(path).raise_for_status().content
    assert web.stranger().head("/healthz").status_code == 200
    assert web.stranger().get("/static/..%2Fapp.py").status_code in (303, 404)


@pytest.mark.parametrize("role", ["viewer", "technician"])
def test_each_role_is_refused_exactly_what_is_above_it(web, routes, role):
    person = web.person(role)
    for method, pattern, path in routes:
        if f"{method} {pattern}" in OPEN or path == "/sign-out":
            continue
        changes = method not in ("GET", "HEAD") and not VIEWERS_POSTS.fullmatch(path)
        is_admins = path.startswith("/users") or (changes and path.endswith("/older-results"))
        above = is_admins or (role == "viewer" and (changes or "/setup" in path))
        status = person.request(method, path).status_code
        assert (status == 403) == above, f"{method} {path}: {status}"
        assert status < 500, f"{method} {path}"


def test_no_change_is_taken_on_the_cookie_alone(web, routes):
    admin, other = web.person("admin"), web.person("viewer")
    key = admin.headers.pop("X-Form-Key")
    for method, pattern, path in routes:
        if method not in ("GET", "HEAD") and f"{method} {pattern}" not in OPEN:
            for data in ({}, {"form_key": other.headers["X-Form-Key"]}):
                assert admin.request(method, path, data=data).status_code == 403, path
    assert admin.post("/alerts/1/acknowledge", data={"form_key": key}).status_code == 303
    assert form_key(admin.get("/account")) != key


def test_a_form_on_another_site_can_neither_act_nor_sign_anyone_in(web, routes):
    admin, login = web.person("admin"), {"name": "admin", "password": PASSWORD}
    for foreign in (
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert admin.post("/alerts/1/acknowledge", headers=foreign).status_code == 403
        assert web.stranger().post("/sign-in", data=login, headers=foreign).status_code == 403
    assert web.stranger().post("/sign-in", data=login, headers={"Origin": web.url}).status_code == 303


def test_an_oversized_body_is_refused_before_it_is_sent(web):
    token = web.program("technician").headers["Authorization"]
    with socket.create_connection(("127.0.0.1", int(web.url.rpartition(":")[2])), timeout=60) as line:
        head = f"POST /setup HTTP/1.1\r\nHost: here\r\nAuthorization: {token}\r\nContent-Length: {10**10}"
        line.sendall(f"{head}\r\n\r\n".encode())
        assert line.recv(12) == b"HTTP/1.1 413"


def test_a_body_of_unstated_length_is_cut_off_at_the_limit(web, station):
    pieces = (b" " * 100_000 for _ in range(4))
    headers = {"Content-Type": "application/json"}
    reply = web.program("technician").post("/api/v1/rigs/north/commands", content=pieces, headers=headers)
    assert (reply.status_code, reply.json()["detail"]) == (
        413,
        "That is too large: the limit here is 0.25 MB.",
    )


def test_every_answer_forbids_foreign_and_inline_content_and_caching(web):
    for reply in (web.stranger().get("/"), web.stranger().get("/api/v1/rigs"), web.person("viewer").get("/")):
        policy = reply.headers["content-security-policy"]
        assert set(re.findall(r"\s('[^']+'|[^\s;]*[:*][^\s;]*)", policy)) == {"'none'", "'self'"}
        assert policy.startswith("default-src 'none'")
        assert (reply.headers["x-content-type-options"], reply.headers["cache-control"]) == (
            "nosniff",
            "no-store",
        )
