"""Forms that come twice, and files that come in pieces, as any client may send them."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

from rillwatch_server import first_admin_link
from rillwatch_server._database import Token, User, Visit
from rillwatch_server._web import limits
from rillwatch_server._web.pieces import FORM_TYPE, remove_abandoned_pieces
from tests.server.rigs import rows
from tests.server.web.serving import PASSWORD, form_key

TIPS = b"2021-07-24 20:00\n2021-07-24 20:05\n"


def twice(client, path, **data):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: client.post(path, data=data), range(2))
    assert (first.status_code < 400, first.status_code, first.text) == (True, second.status_code, second.text)
    return second


def test_without_the_script_too_a_double_tap_is_one_action(web, station, backend, clock):
    admin, key = web.stranger(), first_admin_link(backend).partition("key=")[2]
    twice(admin, "/welcome", key=key, name="Kim", password=PASSWORD)
    guess = web.stranger().post("/welcome", data={"key": key, "name": "Kim", "password": "another password"})
    assert guess.status_code == 422
    page = {"form_key": form_key(admin.get("/account"))}
    assert "/welcome?key=" in twice(admin, "/users", name="Bo", role="viewer", **page).text
    assert "rw_" in twice(admin, "/tokens", name="notebook", **page).text
    twice(admin, "/rigs/north/visits", kind="visit", **page)
    assert [len(rows(backend, table)) for table in (User, Token, Visit)] == [2, 1, 1]
    page = {"kind": "visit", "form_key": form_key(admin.get("/account"))}
    for count in (2, 3):  # from a page that was loaded anew, or much later, it is meant
        admin.post("/rigs/north/visits", data=page)
        assert len(rows(backend, Visit)) == count
        clock.advance(minutes=11)


def test_a_file_in_pieces_serves_any_form_and_only_its_sender(web, backend, monkeypatch):
    client, other = web.program(), web.person("viewer")

    def piece(key, offset, data):
        return client.patch(f"/api/v1/uploads/{key}?offset={offset}", content=data).json()["received"]

    def rain(who, *fields, **changed):
        file = {"name": "file", "upload": "a", "filename": 'Süd "1".csv', "size": len(TIPS)} | changed
        return who.post(
            "/api/v1/rain", content=json.dumps([file, *fields]), headers={"Content-Type": FORM_TYPE}
        )

    tip = {"name": "tip", "value": "0.2"}
    assert [piece("a", at, data) for at, data in [(0, TIPS[:9]), (0, TIPS[:9]), (20, b"x"), (0, b"")]] == [
        9
    ] * 4
    assert rain(client, tip).json()["detail"] == 'Süd "1".csv: 9 of its 34 bytes are here. Send it again.'
    assert piece("a", 9, TIPS[9:]) == len(TIPS)
    refused = rain(other, tip), rain(client), rain(client, upload="../a"), rain(client, size=10**9)
    assert [reply.status_code for reply in refused] == [409, 422, 422, 413]
    assert rain(client, tip).json()["total_mm"] == 0.4
    assert piece("a", 0, b"") == 0

    monkeypatch.setattr(limits, "CLOUDS_BYTES", 10)
    assert (piece("old", 0, b"123456"), piece("new", 0, b"123456")) == (6, 6)
    assert client.patch("/api/v1/uploads/new?offset=6", content=b"123456").status_code == 413
    (kept,) = backend.folder.uploads.glob("*/[!.]*")
    for age_s, stays in ((3600, True), (3 * 86400, False)):
        os.utime(kept, (0, kept.stat().st_mtime - age_s))
        remove_abandoned_pieces(backend)
        assert (kept.name, kept.exists()) == ("new", stays)
