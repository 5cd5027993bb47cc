"""A server's rig as a result folder, as a campaign, as an archive, and as a model's input."""

import gc
import io
import json
import threading
import zipfile
from collections import namedtuple
from contextlib import contextmanager
from dataclasses import fields
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from pydantic_core import to_jsonable_python
from typer.testing import CliRunner

import tests.surface.analysis.storm  # noqa: F401
from rillwatch import open_rig, pull_rig
from rillwatch._main import build_app
from rillwatch._remote import client
from rillwatch_protocol import Priority
from rillwatch_server import add_token
from rillwatch_server._campaigns import room
from rillwatch_server._database import Epoch
from rillwatch_server._epochs.measuring import drop_epoch
from rillwatch_server._upkeep.retention import thin
from rillwatch_server._web.api.mirror import MirrorSummary
from rillwatch_surface import InputError, read_campaign
from rillwatch_surface.analysis import Filters, Series, choose_pair
from rillwatch_surface.exports import as_dataset
from rillwatch_surface.model import Event, Site, SiteChange
from tests.server.rigs import Station, rows
from tests.server.test_history import enter
from tests.server.web.measured import hand_in
from tests.server.web.serving import words
from tests.surface.analysis.results import CHANGES, START, on_map, write_results

RIG = "/api/v1/rigs/north"
TRACK = {"track": on_map((1.5, 0), (2.5, 0), (2.5, 2), (1.5, 2))}
SECRET = "rw_a-token-that-must-not-be-shown"


@pytest.fixture
def token(backend, monkeypatch):
    monkeypatch.setenv("RILLWATCH_TOKEN", add_token(backend, "laptop", role="viewer"))


@pytest.fixture
def pull(web, token, tmp_path):
    return lambda rig="north", **options: pull_rig(web.url, rig, tmp_path / "pulled", **options)


def command(*given):
    return CliRunner().invoke(build_app(), list(map(str, given)), catch_exceptions=False)


def assert_same_figures(campaign, api):
    served = api.get(f"{RIG}/budget").json()
    assert to_jsonable_python(choose_pair(campaign).budget()) == served["budget"]
    for name in ("site", "frame", "changes", "events", "earlier", "later"):
        assert choose_pair(campaign).provenance.get(name) == served["provenance"].get(name)
    series = Series(campaign)
    assert to_jsonable_python(series.rows) == api.get(f"{RIG}/series").json()["series"]
    storms = [row.pop("storm") | row for row in to_jsonable_python(series.storms())]
    assert storms == api.get(f"{RIG}/storms").json()["storms"]
    for zone, polygon in campaign.site.zones.items():
        found = to_jsonable_python(Series(campaign, polygon=polygon).rows)
        assert found == api.get(f"{RIG}/series", params={"zone": zone}).json()["series"]


def test_a_pulled_rig_gives_the_servers_figures_and_follows_its_changes(web, north, pull, backend, tmp_path):
    api, out = web.program(), tmp_path / "pulled"
    density = SiteChange(time=START + timedelta(days=3), settings={"bulk_density": 1.5})
    enter(north, density, Event(time=START, kind="note", text="a deer"), zones=TRACK)
    first = json.loads(command("pull", web.url, "north", "--out", out, "--json").stdout)
    assert (first["epochs"], first["fetched"], first["files"]) == (4, 4, 19)
    assert_same_figures(campaign := read_campaign(out), api)
    assert (campaign.rain.total_mm, campaign.site.events[0].text) == (pytest.approx(22), "a deer")
    assert campaign.site.zones == TRACK
    assert len(campaign.epochs[0].cameras) == 3 and campaign.weather.temperatures
    written = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    assert (pull().fetched, {path: path.stat().st_mtime_ns for path in out.rglob("*")}) == (0, written)

    enter(north, Event(time=START + timedelta(days=4), kind="exclude"))
    assert ((done := pull()).fetched, done.files) == (1, 0)
    assert read_campaign(out).epochs[-1].flags == ("excluded",)
    assert_same_figures(read_campaign(out), api)

    enter(north, SiteChange(time=START + timedelta(days=3), settings={"m3c2_radius": 0.1}), events=())
    assert (pull().stale, read_campaign(out).epochs[-1].flags) == (1, ("stale",))
    again = read_campaign(write_results(tmp_path / "again", changes={4: 2 * CHANGES[4]}))
    hand_in(backend, again, again.epochs[0], [], {})
    assert ((done := pull()).fetched, done.files, done.stale) == (1, 7, 0)
    assert read_campaign(out).epochs[-1].mean_change == pytest.approx(2 * campaign.epochs[-1].mean_change)
    assert_same_figures(read_campaign(out), api)

    last = rows(backend, Epoch)[-1].id
    north.change(lambda session, rig: drop_epoch(session, session.get(Epoch, last), backend.now()))
    assert (pull().removed, len(read_campaign(out).epochs), len([*out.glob("epochs/*")])) == (1, 3, 3)


def test_a_pull_goes_on_where_it_was_cut_and_mends_what_is_damaged(web, north, pull, backend, tmp_path):
    def cut(step, done):
        if "07-28" in step:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pull(progress=cut)
    assert not (tmp_path / "pulled/summary.json").exists()
    assert pull().files == 7
    campaign = read_campaign(tmp_path / "pulled")
    dem = campaign.file(campaign.find(), "dem")
    dem.write_bytes((whole := dem.read_bytes())[::-1])
    campaign.file(campaign.find(), "dod").unlink()
    assert (pull().files, dem.read_bytes()) == (2, whole)

    dem.unlink()
    backend.store.put(f"{rows(backend, Epoch)[-1].result_key}/dem.tif", io.BytesIO(b"rotten"))
    with pytest.raises(InputError, match=r"dem\.tif .* checksum"):
        pull()
    assert not dem.exists()

    Station(backend, "south")
    with pytest.raises(InputError, match="holds another rig"):
        pull("south")
    with pytest.raises(InputError, match="results that were not pulled"):
        pull_rig(web.url, "south", tmp_path / "results")
    with pytest.raises(InputError, match="no such rig"):
        pull("west")
    with pytest.raises(InputError, match="does not accept the token"):
        pull(token=SECRET)


def test_a_rigs_address_opens_as_a_campaign_and_thinned_maps_stay_where_they_were_pulled(
    web, north, pull, backend, clock, tmp_path
):
    enter(north, zones=TRACK)
    campaign = open_rig(f"{web.url}/rigs/north/results?since=x", filters=Filters(daily=True))
    cache = campaign.folder(campaign.epochs[1]).parent
    assert len([*cache.glob("*/dem.tif")]) == 1
    assert as_dataset(campaign).change[:, 100, 100].values == pytest.approx([0, -0.001, -0.004], abs=2e-5)
    del campaign
    gc.collect()
    assert not cache.exists()

    pull()
    with backend.transaction() as session:
        second = session.get(Epoch, rows(backend, Epoch)[1].id)
        second.kind, second.priority = "rain", Priority.STORM.value
    clock.now += timedelta(days=400)
    thin(backend, timedelta(days=30))
    assert rows(backend, Epoch)[1].result_key is None
    assert pull().files == 0
    kept, fresh = read_campaign(tmp_path / "pulled"), open_rig(web.url + RIG)
    assert kept.file(kept.epochs[1], "dod").is_file()
    with pytest.raises(InputError, match="thinned"):
        fresh.file(fresh.epochs[1], "dod")
    assert len(as_dataset(fresh).time) == 2
    assert_same_figures(fresh, web.program())


def test_a_pull_brings_all_of_a_site_that_the_engine_alone_does_not_read():
    of_the_engine = {"settings", "targets", "constraints", "lenses", "marks"}
    assert {one.name for one in fields(Site)} - of_the_engine <= MirrorSummary.model_fields.keys()


@contextmanager
def stand_in(status, headers=(), body=b""):
    """A server that gives one answer, and the requests that it got."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.headers["Authorization"])
            self.send_response(status)
            for name, value in dict(headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            server.shutdown()


def test_the_token_goes_to_no_other_address_and_into_no_message(monkeypatch, tmp_path, caplog):
    def refusal(url, token=SECRET):
        monkeypatch.setenv("RILLWATCH_TOKEN", token)
        outcome = command("pull", url, "north", "--out", tmp_path / "out")
        assert outcome.exit_code == 2 and SECRET not in outcome.output + caplog.text
        assert not (tmp_path / "out").exists()
        return outcome.stderr

    caplog.set_level("DEBUG")
    monkeypatch.setattr(client, "_WAITS_S", (0, 0))
    with (
        stand_in(200, body=b"<html>") as (other, reached),
        stand_in(307, {"Location": other}) as (url, asked),
    ):
        monkeypatch.setenv("http_proxy", other)
        monkeypatch.setenv("no_proxy", "")
        assert f"redirects to '{other}'" in refusal(url)
        assert "is not a token" in refusal(url, f"{SECRET}\nmore")
        assert "is not set" in refusal(url, "")
        assert "no name or password" in refusal(url.replace("//", f"//me:{SECRET}@"))
        assert "such as https://" in refusal(url.removeprefix("http://"))
        assert (asked, reached) == ([f"Bearer {SECRET}"], [])
        assert "does not answer as this release" in refusal(other)
    with stand_in(200, {"Content-Length": "99"}, b"{") as (url, asked):
        assert "does not answer (" in refusal(url) and len(asked) == 3


def test_a_models_input_its_score_and_an_archive_come_from_the_pages(web, north, monkeypatch):
    api, viewer = web.program(), web.person("viewer")
    assert "Input for the storm of 2021-07-28" in words(viewer.get("/rigs/north/model"))
    packed = zipfile.ZipFile(io.BytesIO(api.get(f"{RIG}/model/input.zip", params={"cell": 0.1}).content))
    files = {name.rpartition("/")[2]: packed.read(name) for name in packed.namelist()}
    assert json.loads(files["storm.json"])["rain_mm"] == pytest.approx(20)
    sent = {"file": ("model.tif", files["change.tif"])}
    score = api.post(f"{RIG}/model/score", files=sent).json()["score"]
    assert (score["cell"], score["rmse"], score["erosion"]["success"]) == pytest.approx((0.1, 0, 1))
    page = words(viewer.post("/rigs/north/model/score?storm=2021-07-25", files=sent))
    assert "Input for the storm of 2021-07-25" in page and "Erosion 6.00 24.40" in page
    refused = api.post(f"{RIG}/model/score", files={"file": ("model.tif", b"no map")})
    assert refused.status_code == 422 and "model.tif: cannot be read" in refused.json()["detail"].lower()
    assert "“cell”" in api.get(f"{RIG}/model/input.zip", params={"cell": 50}).json()["detail"]

    assert f"rillwatch pull {web.url}/rigs/north" in words(viewer.get("/rigs/north/exports"))
    reply = api.get(
        f"{RIG}/exports/archive.zip", params={"author": "One lab; Another", "since": "2021-07-26"}
    )
    packed = zipfile.ZipFile(io.BytesIO(reply.content))
    assert "By One lab; Another." in packed.read("north-archive/README.md").decode()
    maps = sorted(name.split("/")[3][:10] for name in packed.namelist() if name.endswith("dem.tif"))
    assert maps == ["2021-07-24", "2021-07-28"]  # the reference comes too
    monkeypatch.setattr(room.shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(10**5))
    assert "the limit for this is" in api.get(f"{RIG}/exports/cube.nc").json()["detail"]
