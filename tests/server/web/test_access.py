"""Passwords, links, logins, users and tokens."""

import html
import re
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_server import RefusedError, sign_in_link
from rillwatch_server._access.links import first_admin_link
from rillwatch_server._access.passwords import check_password
from rillwatch_server._access.users import add_user, find_user
from rillwatch_server._database import Token, User
from tests.server.rigs import rows
from tests.server.web.serving import PASSWORD, form_key, serving, words


def is_in(client):
    return client.get("/api/v1/rigs").status_code == 200


def sign_in(client, name, password=PASSWORD, **more):
    return client.post("/sign-in", data={"name": name, "password": password, **more})


def choose_password(client, link, name="", password=PASSWORD):
    return client.post(
        "/welcome", data={"key": link.partition("key=")[2], "name": name, "password": password}
    )


def shown_secret(response):
    return html.unescape(re.search(r'id="secret"[^>]*>([^<]+)', response.text)[1])


def test_the_first_link_makes_one_admin_once(web, backend):
    older, link, client = first_admin_link(backend), first_admin_link(backend), web.stranger()
    assert sign_in(client, "admin", "admin").status_code == 401
    assert client.get(older).status_code == 422
    assert "first admin" in words(client.get(link))
    assert "10 to 200 characters" in choose_password(client, link, "Ada", "short").text
    assert choose_password(client, link, "Ada").status_code == 303
    assert client.get("/users").status_code == 200
    assert choose_password(web.stranger(), link, "Eve").status_code == 422
    assert first_admin_link(backend) is None
    [user] = rows(backend, User)
    assert user.password_hash.startswith("$argon2id$")
    assert sign_in(web.stranger(), " ADA ").status_code == 303


def test_a_login_has_a_safe_cookie_and_ends_by_signing_out_or_with_age(web, clock):
    web.add_user("ada", "viewer")
    phone, laptop = web.stranger(), web.stranger()
    cookie = sign_in(phone, "ada").headers["set-cookie"].lower()
    assert ("httponly" in cookie, "samesite=lax" in cookie, "; secure" in cookie) == (True, True, False)
    sign_in(laptop, "ada")
    copy = web.stranger(cookies=dict(phone.cookies))
    assert is_in(copy)
    phone.post("/sign-out", data={"form_key": form_key(phone.get("/account"))})
    assert (is_in(copy), is_in(laptop)) == (False, True)
    clock.advance(days=31)
    assert not is_in(laptop)


def test_behind_https_the_cookie_is_secure(backend):
    public = replace(
        backend, settings=backend.settings.model_copy(update={"public_url": "https://rigs.invalid"})
    )
    with serving(public) as web:
        web.add_user("ada", "viewer")
        assert (
            "; Secure" in sign_in(web.stranger(headers={"Host": "rigs.invalid"}), "ada").headers["set-cookie"]
        )


def test_signing_in_leads_back_to_the_page_but_never_to_another_site(web):
    web.add_user("ada", "viewer")
    assert web.stranger().get("/alerts/7?a=b").headers["location"] == "/sign-in?next=%2Falerts%2F7%3Fa%3Db"
    assert sign_in(web.stranger(), "ada", next="/alerts/7").headers["location"] == "/alerts/7"
    for away in (
        "//elsewhere.invalid",
        "/\\elsewhere.invalid",
        "http://elsewhere.invalid",
        "/\t/elsewhere.invalid",
    ):
        assert sign_in(web.stranger(), "ada", next=away).headers["location"] == "/"


def test_after_five_wrong_passwords_even_the_right_one_waits(web, backend, clock):
    web.add_user("ada", "viewer")
    client = web.stranger()
    assert [sign_in(client, name, "wrong").status_code for name in ("ada", "Ada", " ada", "ADA", "ada")] == [
        401
    ] * 5
    refused = sign_in(client, "ada")
    assert (refused.status_code, refused.headers["retry-after"], is_in(client)) == (429, "900", False)
    assert check_password(backend, "ada", PASSWORD, "another address").name == "ada"
    clock.advance(minutes=15)
    assert sign_in(client, "ada").status_code == 303


def test_one_address_cannot_try_a_password_on_every_name(web):
    names = [web.add_user(f"user {number}", "viewer").name for number in range(26)]
    client = web.stranger()
    assert [sign_in(client, name, "wrong").status_code for name in names] == [401] * 25 + [429]


def test_an_unknown_name_is_answered_like_a_wrong_password(web):
    web.add_user("ada", "viewer")
    known, unknown = (sign_in(web.stranger(), name, "wrong") for name in ("ada", "eve"))
    assert (known.status_code, known.text.replace("ada", "")) == (
        401,
        unknown.text.replace('"eve"', '""').replace("ada", ""),
    )


def test_an_admin_invites_promotes_and_removes_a_user(web, backend, clock):
    admin, newcomer = web.person("admin"), web.stranger()
    stale = shown_secret(admin.post("/users", data={"name": "Bo", "role": "viewer"}))
    assert "already" in admin.post("/users", data={"name": "bo", "role": "viewer"}).text
    path = f"/users/{rows(backend, User)[-1].id}"
    clock.advance(days=8)
    assert choose_password(newcomer, stale).status_code == 422
    link = shown_secret(admin.post(f"{path}/link"))
    assert web.stranger().get(link.replace("welcome", "sign-in")).status_code == 422
    choose_password(newcomer, link, name="admin")
    assert choose_password(web.stranger(), link).status_code == 422
    assert newcomer.get("/setup").status_code == 403
    admin.post(f"{path}/role", data={"role": "technician"})
    assert newcomer.get("/setup").status_code == 200
    admin.post(f"{path}/remove")
    assert not is_in(newcomer)


def test_the_last_admin_stays(web, backend):
    admin = web.person("admin")
    path = f"/users/{rows(backend, User)[0].id}"
    assert "only admin" in admin.post(f"{path}/role", data={"role": "viewer"}).text
    assert "only admin" in admin.post(f"{path}/remove").text
    assert admin.get("/users").status_code == 200


def test_a_new_password_needs_the_old_one_and_signs_other_devices_out(web):
    phone, laptop = web.person("viewer", "ada"), web.stranger()
    sign_in(laptop, "ada")
    assert (
        phone.post("/account/password", data={"old": "wrong", "password": "a whole new one"}).status_code
        == 422
    )
    phone.post("/account/password", data={"old": PASSWORD, "password": "a whole new one"})
    assert (is_in(phone), is_in(laptop)) == (True, False)
    assert [sign_in(laptop, "ada", one).status_code for one in (PASSWORD, "a whole new one")] == [401, 303]


def test_a_token_is_hashed_never_outranks_its_maker_and_can_be_revoked(web, backend, station):
    admin, maker, other = web.person("admin"), web.person("technician"), web.person("viewer")
    assert maker.post("/tokens", data={"name": "x", "role": "admin"}).status_code == 403
    secret = shown_secret(maker.post("/tokens", data={"name": "logger", "role": "technician"}))
    program, [token] = web.stranger(headers={"Authorization": f"Bearer {secret}"}), rows(backend, Token)
    assert secret[3:] not in repr(vars(token)) + maker.get("/account").text
    assert program.post("/tokens", data={"name": "child"}).status_code == 403
    assert program.patch("/api/v1/rigs/north/thresholds", json={}).status_code == 200
    admin.post(f"/users/{token.user_id}/role", data={"role": "viewer"})
    assert program.patch("/api/v1/rigs/north/thresholds", json={}).status_code == 403
    assert other.post(f"/tokens/{token.id}/revoke").status_code == 404
    assert is_in(program)
    admin.post(f"/tokens/{token.id}/revoke")
    assert not is_in(program)


def test_a_sign_in_link_lasts_a_day_and_leaves_room_for_a_real_admin(web, backend, clock):
    link, client = sign_in_link(backend, "demo"), web.stranger()
    assert client.get(link).headers["location"] == "/"
    assert client.get("/users").status_code == 200
    assert sign_in(web.stranger(), "demo", "").status_code == 401
    assert first_admin_link(backend)
    clock.advance(hours=25)
    assert web.stranger().get(link).status_code == 422


def test_the_commands_make_and_revoke_access(web, backend, clock):
    def run(*words):
        return CliRunner().invoke(build_app(), [*words, "--data", str(backend.folder.path)])

    [token] = run("token", "add", "logger").stdout.splitlines()
    program = web.stranger(headers={"Authorization": f"Bearer {token}"})
    assert is_in(program)
    assert run("token", "list").stdout.split() == ["logger", "viewer", "-", "2024-05-01"]
    assert (run("token", "revoke", "logger").exit_code, is_in(program)) == (0, False)
    for refused in (
        ("token", "revoke", "logger"),
        ("token", "add", "x", "--role", "king"),
        ("user", "reset", "bo"),
    ):
        assert run(*refused).exit_code == 2
    run("user", "add", "bo", "--role", "admin")
    client = web.stranger()
    choose_password(client, run("user", "reset", "bo").stdout.strip())
    assert client.get("/users").status_code == 200


def test_a_name_is_found_and_taken_in_any_letter_case_of_any_script(web, backend):
    assert choose_password(web.stranger(), first_admin_link(backend), "ölaf").status_code == 303
    assert sign_in(web.stranger(), "O\u0308LAF").status_code == 303
    spellings = {
        "Strauß": "STRAUSS",
        "Οδυσσέας": "ΟΔΥΣΣΈΑΣ",
        "\u0131ş\u0131k": "Iş\u0131k",
        "ipek": "İpek",
        "Юлия": "юлия",
    }
    with backend.transaction() as session:
        for name, typed in spellings.items():
            assert add_user(session, name, "viewer") is find_user(session, typed)
            with pytest.raises(RefusedError, match="already"):
                add_user(session, typed, "viewer")
        assert find_user(session, "olaf") is None
        session.add(User(name="Ölaf"))  # as the first release allowed
        assert [find_user(session, name).name for name in ("Ölaf", "ÖLAF", "öLAF")] == [
            "Ölaf",
            "Ölaf",
            "ölaf",
        ]
