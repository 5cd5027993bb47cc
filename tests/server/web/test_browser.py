"""The pages in Chromium, at a phone's width and a desktop's."""

import json
import re
import threading
import tomllib
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from playwright.sync_api import expect

from rillwatch_protocol import Answer, CameraHealth
from rillwatch_server._database import Alert, Command, Epoch, Rig
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._notices.delivery import deliver_notices
from rillwatch_server._notices.subscriptions import set_urls, subscription_of
from rillwatch_server._rigs.sites import current_site
from tests.server.rigs import Station, rows, write_site
from tests.server.web.browsing import at_both_widths, check, press, tap
from tests.server.web.measured import PIXELS, SIZE, healthy_report, jpeg, measured_rig
from tests.server.web.serving import PASSWORD, open_alert
from tests.surface.analysis.results import GRID, X

RIG = "/rigs/north"
_MOST_BYTES = 150_000


@contextmanager
def phone_inbox():
    """The address of a local receiver of notices, and the list of what it got."""
    messages = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["message"])
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"json://127.0.0.1:{server.server_port}", messages
        finally:
            server.shutdown()


@at_both_widths
def test_a_technician_follows_a_notice_signs_in_acknowledges_and_fires_the_cameras(
    visit, web, north, backend, width
):
    user = web.add_user("Bo", "technician")
    with phone_inbox() as (address, messages):
        with backend.transaction() as session:
            set_urls(subscription_of(session, user.id), [address])
        healthy_report(north, cameras=(CameraHealth(name="cam2", state="missing"),))
        sweep_health(backend)
        deliver_notices(backend)
    page = visit(width)
    page.goto(re.search(r"http://\S+", next(text for text in messages if "cam2" in text))[0])
    check(page)
    page.get_by_label("Name").fill("Bo")
    page.get_by_label("Password").fill(PASSWORD)
    press(page, "Sign in")
    expect(page.get_by_role("heading", level=1)).to_contain_text("cam2")
    check(page)
    press(page, "Acknowledge")
    expect(page.locator("#alert")).to_contain_text("Acknowledged by Bo")
    assert rows(backend, Alert, Alert.kind == "camera")[0].acknowledged_by == "Bo"

    page.get_by_role("link", name="Open the rig").click()
    press(page, "Photograph now")
    expect(page.locator("#state")).to_contain_text("Asked")
    [command] = rows(backend, Command)
    assert (command.action, command.author) == ("photograph", "Bo")
    trigger = north.trigger(kind="command")
    north.send(trigger, north.record(Answer, command=command.id, outcome="done", trigger=trigger.id))
    expect(page.get_by_role("link", name="See its photos")).to_be_visible()  # with no reload
    check(page)


@at_both_widths
def test_a_rig_is_set_up_with_no_shell(visit, backend, tmp_path, width):
    page, site = visit(width, "technician", allow="status of 422"), write_site(tmp_path / "site")
    page.goto("/")
    page.get_by_role("link", name="Set up a rig").click()
    check(page)
    page.get_by_label("Name").fill("Hang Süd")
    page.get_by_label("Survey").set_input_files(site / "targets.csv")
    page.get_by_label("Lenses").set_input_files(sorted((site / "calibration").iterdir()))
    page.get_by_label("Bulk density").fill("1260")
    press(page, "Register the rig")
    expect(page.get_by_role("alert")).to_contain_text("must be in t/m³")
    page.get_by_label("Bulk density").fill("1.26")  # the files are still chosen
    press(page, "Register the rig")
    preview = page.get_by_role("region", name="How it was read")
    expect(preview).to_contain_text("targets.csv: 4 targets")
    expect(preview.locator(".plan circle")).to_have_count(4)
    check(page)
    assert rows(backend, Rig) == []
    press(page, "Yes, register the rig")
    expect(page.locator(".mark.target")).to_have_count(4)
    for x, y in ((1, 1), (3, 1), (2, 3), (1, 2)):  # the plan has a margin of 0.6 m about the 4 m square
        tap(page, (x + 0.6) / 5.2, (4.6 - y) / 5.2, 1)
    press(page, "Undo a corner")
    press(page, "Save the region")
    expect(page.get_by_role("status")).to_contain_text("The region is saved")
    with backend.transaction() as session:
        saved = current_site(session, rows(backend, Rig)[0])
    assert [value for corner in saved.settings.region for value in corner] == pytest.approx(
        [1, 1, 3, 1, 2, 3], abs=0.05
    )
    assert (saved.settings.bulk_density, len(saved.lenses)) == (1.26, 3)
    check(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download its settings").click()
    assert tomllib.loads(download.value.path().read_text())["rig"] == "Hang Süd"


def test_a_plot_is_set_up_and_a_survey_uploaded_from_a_phone(visit, backend):
    page = visit(role="technician", allow="status of 422")
    page.goto("/")
    page.get_by_role("link", name="Set up a plot").click()
    check(page)
    page.get_by_label("Name").fill("Seedbed")
    page.get_by_label("From, to and length").fill("1 2 0.133\n2 3 0.132")
    press(page, "Set up the plot")
    expect(page.get_by_role("alert")).to_contain_text("the datum is not fixed")
    page.get_by_label("From, to and length").fill("1 2 0.133\n2 3 0.132\n1 3 0.113")
    press(page, "Set up the plot")
    expect(page.get_by_role("region", name="How it was read")).to_contain_text("0.1130")
    page.get_by_label("From, to and length").fill("1, 2, 0,133\n2, 3, 0,132\n1, 3, 0,131")
    press(page, "Set up the plot")  # what was corrected is shown anew
    expect(page.get_by_role("region", name="How it was read")).to_contain_text("0.1310")
    press(page, "Yes, set up the plot")
    shots = [{"name": f"{n}.jpg", "mimeType": "image/jpeg", "buffer": jpeg(str(n))} for n in range(3)]
    page.get_by_label("Photos or a video").set_input_files(shots)
    page.get_by_label("Taken at").fill("2024-04-30T15:00")
    press(page, "Upload and measure")
    expect(page.get_by_role("status")).to_contain_text("3 files have arrived")
    expect(page.get_by_role("heading", level=1)).to_contain_text("30 Apr 2024, 15:00")
    check(page)
    assert [(epoch.kind, epoch.status) for epoch in rows(backend, Epoch)] == [("survey", "queued")]


def test_a_target_is_corrected_by_tapping_it(visit, north, backend):
    page = visit(role="technician")
    page.goto(f"{RIG}/epochs/4")
    page.get_by_alt_text("Photo of cam2").click()
    expect(page.locator(".viewer .mark")).to_have_count(4)
    picture, buttons = (page.locator(part).bounding_box() for part in (".viewer > svg", ".zoom"))
    assert buttons["y"] >= picture["y"] + picture["height"] - 0.5  # they hide no target
    u, v = PIXELS["3"][0] + 10, PIXELS["3"][1] - 6
    tap(page, (u + 0.5) / SIZE[0], (v + 0.5) / SIZE[1], SIZE[0] / SIZE[1])
    press(page, "Save the mark")
    expect(page.get_by_text("marked by hand")).to_be_visible()
    check(page)
    [marks] = north.change(current_site).marks.values()
    assert marks == {"3": pytest.approx((u, v), abs=2.5)}
    assert [epoch.status for epoch in rows(backend, Epoch)] == ["ok", "ok", "snow", "queued"]
    press(page, "Remove the mark of 3")
    expect(page.get_by_role("status")).to_contain_text("removed")
    assert north.change(current_site).marks == {}


@at_both_widths
def test_the_map_slides_through_time_and_answers_taps(visit, north, width):
    page, aspect = visit(width, "viewer"), GRID.width / GRID.height
    page.goto(f"{RIG}/map")
    picture, answer = page.locator(".ground image"), page.locator("#answer")
    expect(picture).to_have_attribute("href", re.compile("epochs/4/layers/change"))
    expect(page.locator("#legend")).to_contain_text("mm (loss)")
    tap(page, 1 / 3, 0.5, aspect)
    expect(answer.get_by_role("img")).to_have_attribute(
        "aria-label", re.compile(r"From −(3\.9|4\.0)\d to 0\.00")
    )
    x, y = map(float, re.findall(r"[\d.]+", answer.get_by_role("heading").inner_text()))
    assert (x, y) == pytest.approx((412001, 5660001), abs=0.02)
    assert answer.locator("path.band").count() == 1

    page.get_by_label("Profile").check()
    tap(page, 0.5, 0.3, aspect)
    tap(page, 0.8, 0.3, aspect)
    expect(answer.get_by_role("img").first).to_have_attribute("aria-label", re.compile(r"From −4\d\.\d\d to"))
    check(page)
    page.get_by_role("slider").fill("1")
    expect(picture).to_have_attribute("href", re.compile("epochs/2/layers/change"))
    expect(answer).to_contain_text("25 Jul 2021")
    page.get_by_label("Hillshade").check()
    expect(picture).to_have_attribute("href", re.compile("epochs/2/layers/hillshade"))

    ground = page.locator(".ground")  # its picture is swapped for a finer one as the view closes in
    before = ground.bounding_box()
    press(page, "Zoom in")
    page.locator(".viewer > svg").hover(position={"x": 40, "y": 150})
    zoomed, corner = ground.bounding_box(), page.locator(".viewer > svg").bounding_box()
    page.mouse.down()
    page.mouse.move(corner["x"] + 100, corner["y"] + 150)
    page.mouse.up()
    assert (zoomed["width"], ground.bounding_box()["x"]) == pytest.approx(
        (2 * before["width"], zoomed["x"] + 60), abs=2
    )

    press(page, "Show all")
    page.get_by_label("Area").check()
    for corner in ((0.2, 0.2), (0.5, 0.2), (0.5, 0.6)):
        tap(page, *corner, aspect)
    page.get_by_role("link", name="Its budget").click()
    expect(page.get_by_label("Net change")).to_contain_text(re.compile(r"−(1\.0|0\.9)\d"))
    page.go_back()
    expect(page.locator(".mark.corner")).to_have_count(3)
    expect(page.get_by_role("link", name="Its budget")).to_be_visible()


def test_every_other_page_fits_a_phone_and_is_accessible(visit, north, backend, clock, tmp_path):
    long = measured_rig(backend, clock, tmp_path / "long", "W" * 64, {0: 0 * X})
    open_alert(backend, long.rig, title="W" * 80, message="W" * 300)
    open_alert(backend, north.rig, severity="warning")
    page = visit(role="admin")
    own = [
        "/days/2021-07-26",
        "/epochs",
        "/epochs/3",
        "/epochs/4",
        "/results",
        "/budget",
        "/storms",
        "/roughness",
        "/model",
        "/exports",
    ]
    others = [
        "/",
        "/alerts",
        f"/rigs/{long.rig.name}",
        "/tools",
        "/tools/compare",
        "/account",
        "/users",
        "/users/1",
    ]
    for path in [RIG + path for path in own] + others:
        page.goto(path)
        check(page)
    page.goto("/tools/rain")
    tips = {"name": "gauge.csv", "mimeType": "text/csv", "buffer": b"2021-07-24 20:00\n2021-07-24 20:05\n"}
    page.get_by_label("Rain file").set_input_files(tips)
    page.get_by_label("Tip (mm)").fill("0.2")
    press(page, "Find its storms")
    expect(page.locator("#answer")).to_contain_text("0.4 mm")
    check(page)


def test_offline_it_shows_the_last_state_with_its_date_and_forgets_it_on_signing_out(
    visit, web, north, clock
):
    page = visit(role="technician", allow="ERR_|status of 503")
    page.goto("/")
    page.evaluate("navigator.serviceWorker.ready.then(() => true)")
    assert page.context.new_cdp_session(page).send("Page.getAppManifest")["errors"] == []
    page.goto(RIG)
    banner = page.locator("#offline")
    expect(banner).to_be_hidden()
    page.evaluate(
        f"async () => {{ while (!await caches.match('{RIG}')) await new Promise(go => setTimeout(go, 50)) }}"
    )
    clock.advance(hours=5)
    page.context.set_offline(True)
    for path in (RIG, "/"):
        page.goto(path)
        expect(banner).to_be_visible()
        expect(banner).to_contain_text("This is how things stood on 28 Jul 2021, 11:00 CEST")
        expect(page.get_by_role("main")).to_contain_text("12.6 V")
    page.goto("/account")
    expect(page.get_by_role("heading", level=1)).to_have_text("Offline")
    page.context.set_offline(False)
    page.goto("/account")
    press(page, "Sign out")
    expect(page.get_by_role("heading", level=1)).to_have_text("Sign in")
    page.context.set_offline(True)
    page.goto("/")
    expect(page.get_by_role("heading", level=1)).to_have_text("Offline")


def test_the_overview_and_alert_pages_are_light_however_much_is_wrong(visit, north, backend):
    for number in range(35):
        healthy_report(station := Station(backend, f"Hillslope {number} of the upper catchment"))
        for camera in range(4):
            alert = open_alert(backend, station.rig, subject=f"cam{camera}", message="Check its cable. " * 40)
    sizes = "performance.getEntries().map(one => one.decodedBodySize ?? 0)"
    for role, path in {"admin": "/", "technician": "/alerts", "viewer": alert.path}.items():
        page = visit(role=role)
        page.goto(path, wait_until="networkidle")
        assert 20_000 < sum(page.evaluate(sizes)) <= _MOST_BYTES, path  # even before compression


def test_a_day_is_excluded_with_a_double_tap_and_the_history_asks_before_it_measures_again(
    visit, north, backend
):
    page = visit(role="technician", allow="ERR_INTERNET_DISCONNECTED")
    page.goto(f"{RIG}/review")
    page.get_by_label("Reason for").fill("a deer")
    card = page.locator(".review > li").nth(1)
    card.get_by_role("button").dblclick(delay=120)
    expect(card).to_contain_text("Undo")
    assert [(one.kind, one.text) for one in north.change(current_site).events] == [("exclude", "a deer")]
    assert card.locator("img").evaluate_all("all => all.map(one => one.naturalWidth > 0)") == [True, True]
    page.locator(".review > li").first.get_by_role("button").click()
    expect(page.locator(".preview")).to_contain_text("will be measured again")
    check(page)

    page.goto(f"{RIG}/history/new?kind=setting")
    page.get_by_label("Setting").select_option("cell")
    page.get_by_label("Value").fill("0,02")
    page.get_by_label("From", exact=True).fill("2021-07-27")
    page.context.set_offline(True)
    press(page, "Save it")
    expect(page.get_by_role("alert").last).to_contain_text("cannot be reached")
    page.context.set_offline(False)
    press(page, "Save it")
    expect(page.locator(".preview")).to_contain_text("1 epoch will be measured again")
    assert north.change(current_site).changes == ()
    press(page, "Yes, save it")
    expect(page.locator(".time-line")).to_contain_text("Cell size (m)0.02")
    check(page)
