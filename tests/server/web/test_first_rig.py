"""From an empty server to a rig's first epoch, on a phone."""

import io
import tomllib

from PIL import Image, ImageFilter
from playwright.sync_api import expect

import rillwatch_protocol as protocol
from rillwatch_server._campaigns.checks import judge_checks
from rillwatch_server._database import Command, Epoch, Rig
from rillwatch_server._web.analysis.plans import form_of, typed_plan
from rillwatch_surface.planning import Plan
from tests.field import Day, Field, morning, write_site
from tests.server.rigs import CAMERAS, Station, digest, rows, work
from tests.server.web.browsing import PHONE, check, press

FIELD = Field(seed=4, origin=(100.0, 200.0, 50.0), yaw_deg=30, width_px=900)


def jpeg(picture):
    picture.save(file := io.BytesIO(), "JPEG", quality=92)
    return file.getvalue()


def fire(page, station):
    """Tap twice, and let the station obey."""
    page.get_by_role("button", name="Fire and check").dblclick()
    expect(page.locator("#findings")).to_contain_text("Waiting for the station")
    [command] = [one for one in station.say(protocol.Probe(id="p")) if isinstance(one, protocol.Command)]
    assert command.previews
    trigger = station.trigger(kind="command")
    station.send(
        trigger, station.record(protocol.Answer, command=command.id, outcome="done", trigger=trigger.id)
    )
    return trigger


def test_a_plan_becomes_a_rig_that_fails_a_check_passes_one_and_has_its_first_epoch(
    visit, backend, clock, tmp_path
):
    page = visit(PHONE, "technician", timezone_id="Europe/Berlin")
    page.goto("/")
    page.get_by_role("link", name="Plan a rig").click()
    picture = page.locator("#picture img").get_attribute("src")
    page.get_by_label("Slope, %").fill("900")
    expect(page.locator("#picture")).to_contain_text("slope is 9")
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    cameras = "\n".join(f"{x} -2,65 4; 0 -0,31 0" for x in ("-1,1", "-0,55", "0"))
    targets = "\n".join("{:.2f}, {:.2f}".format(*plate.centre) for plate in FIELD.plates.values())
    typed = {
        "slope_percent": "10",
        "region": "-1 -1\n1 -1\n1 1\n-1 1",
        "cameras": cameras,
        "targets": targets,
    }
    for name, text in typed.items():
        page.locator(f"#plan [name={name}]").fill(text)
    expect(page.locator("#forecast")).to_contain_text("10 targets")
    assert page.locator("#picture img").get_attribute("src") != picture
    check(page)
    page.get_by_label("The rig's name").fill("Hang Süd")
    press(page, "Start the rig")
    expect(page.get_by_role("heading", name="Check the aim")).to_be_visible()
    settings = tomllib.loads(page.request.get("/rigs/Hang Süd/setup/station.toml").text())
    assert (settings["timezone"], tuple(one["name"] for one in settings["cameras"])) == (
        "Europe/Berlin",
        CAMERAS,
    )

    # With no survey or lenses yet, and a link that has carried only previews.
    station, scene = Station(backend, rig=rows(backend, Rig)[0]), FIELD.at(morning(0), Day(cameras=CAMERAS))
    photos = {camera: Image.fromarray(scene.photograph(camera)) for camera in CAMERAS}
    failed = fire(page, station)
    for camera, photo in (photos | {"cam2": photos["cam2"].filter(ImageFilter.GaussianBlur(4))}).items():
        data = jpeg(photo.reduce(2))
        fields = {"camera": camera, "trigger": failed.id, "sha256": digest(data), "size": len(data)}
        station.send(station.record(protocol.Preview, **fields), station.photo(failed, camera)[0])
        station.upload(data)
    judge_checks(backend)
    expect(page.locator("#findings")).to_contain_text("1 to put right")
    expect(page.locator("#findings")).to_contain_text("cam2 is blurred")
    expect(page.locator("#findings")).to_contain_text("There is no survey yet")
    for camera in CAMERAS:
        station.upload(station.photo(failed, camera)[1])

    # The survey is in another frame than the plan, and takes the region along.
    write_site(FIELD, tmp_path)
    for label, files in (
        ("survey", [tmp_path / "targets.csv"]),
        ("lenses", sorted(tmp_path.glob("*/cam[123].xml"))),
    ):
        page.goto("/rigs/Hang Süd/setup")
        form = page.locator(f"form[action$='/setup/{label}']")
        form.locator("[type=file]").set_input_files(files)
        form.locator("button.primary").click()
        form.get_by_role("button", name="Yes,").click()
        expect(page.locator("#news")).to_contain_text("saved")
    clock.advance(minutes=20)
    page.goto("/rigs/Hang Süd/check")
    passed = fire(page, station)
    for camera, photo in photos.items():
        station.deliver(passed, camera, jpeg(photo))
    judge_checks(backend)
    expect(page.locator("#findings")).to_contain_text("Passed")
    expect(page.get_by_role("region", name="Precision")).not_to_contain_text("–")
    expect(page.get_by_role("region", name="cam1").locator("polyline")).not_to_have_count(0)
    check(page)

    work(backend)
    page.get_by_role("link", name="Their epoch").click()
    expect(page.locator("main")).to_contain_text("reference")
    assert [(one.usable, one.reference_id) for one in rows(backend, Epoch)][1] == (True, None)
    assert not station.epoch(failed).usable and len(rows(backend, Command)) == 2


def test_a_program_plans_a_rig_and_hears_that_its_cameras_did_not_fire(web, backend):
    cameras = [{"centre": [x, -2, 3], "aim": [0, 0, 0]} for x in (-0.5, 0.5)]
    plan = {"name": "east", "region": [[-1, -1], [1, -1], [0, 1]], "cameras": cameras, "latitude": -35}
    viewer, technician = web.program(), web.person("technician")
    found = viewer.post("/api/v1/plan", json=plan).raise_for_status().json()
    assert found["overlap"] == 1 and len(found["plan"]["targets"]) == 12
    refused = viewer.post("/api/v1/plan", json=plan | {"cameras": cameras[:1]})
    assert refused.status_code == 422 and "needs 2 cameras" in refused.json()["detail"]
    assert technician.post("/api/v1/plan/rig", json=plan).status_code == 201
    assert viewer.get("/api/v1/rigs/east/plan").json() == found["plan"]
    assert typed_plan(form_of(kept := Plan(**found["plan"]))) == kept

    asked = technician.post("/api/v1/rigs/east/checks").raise_for_status().json()
    station = Station(backend, rig=rows(backend, Rig)[0])
    station.send(
        station.record(protocol.Answer, command=asked["command"]["id"], outcome="failed", detail="No.")
    )
    judge_checks(backend)
    ended = viewer.get(asked["url"]).json()
    assert (asked["open"], ended["open"], ended["failure"]) == (True, False, "The cameras did not fire. No.")
