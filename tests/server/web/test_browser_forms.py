"""What every form does on a phone: tapped twice, left and come back to, and on a link that breaks."""

import os
import re

from playwright.sync_api import expect

from rillwatch_server._database import AlertEvent, Command, Photo, User, Visit
from tests.server.rigs import digest, rows
from tests.server.web.browsing import press
from tests.server.web.measured import jpeg
from tests.server.web.serving import open_alert

RIG = "/rigs/north"


def lose_the_answer(route):
    route.fetch()
    route.abort()


def test_a_form_acts_once_and_what_is_typed_in_another_is_kept(visit, station, backend):
    alert, page = open_alert(backend, station.rig), visit(role="admin", allow="ERR_FAILED")
    page.goto("/users")
    page.get_by_label("Name").fill("Bo")
    page.get_by_role("button", name="Add, and show their link").dblclick()
    expect(page.locator("#secret")).to_contain_text("/welcome?key=")
    page.reload()
    expect(page.get_by_label("Name")).to_have_value("")
    assert len(rows(backend, User)) == 2

    page.goto(alert.path)
    page.get_by_label("Comment").fill("A mouse.")
    press(page, "4 hours")
    expect(page.get_by_role("status")).to_contain_text("Snoozed")
    expect(page.get_by_label("Comment")).to_have_value("A mouse.")
    page.route("**/comments", lose_the_answer, times=1)
    press(page, "Add the comment")
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")
    press(page, "Add the comment")
    expect(page.get_by_role("status")).to_contain_text("Comment added")
    expect(page.get_by_label("Comment")).to_have_value("")
    assert [event.action for event in rows(backend, AlertEvent)] == ["snoozed", "commented"]

    page.goto(RIG)
    page.get_by_text("Log a visit or tillage").click()
    page.get_by_label("Notes").fill("Wiped the windows.")
    page.get_by_role("button", name="Photograph now").dblclick()
    expect(page.locator("#state")).to_contain_text("Asked")
    press(page, "Add to the log")
    expect(page.locator("#visits")).to_contain_text("Wiped the windows.")
    assert (len(rows(backend, Command)), len(rows(backend, Visit))) == (1, 1)


def test_an_upload_goes_on_after_a_lost_signal_and_takes_a_corrected_file(visit, web, backend, tmp_path):
    web.program("technician").post("/api/v1/plots", data={"name": "bed", "lengths": "1,2,1\n2,3,1\n1,3,1"})
    page, offsets = visit(role="technician", allow="ERR_FAILED|status of 422"), []
    (file := tmp_path / "image").write_text("no picture")

    def choose():
        with page.expect_file_chooser() as chooser:
            page.get_by_label("Photos or a video").click()
        chooser.value.set_files(file)

    def fail_after_the_first_piece(route):
        offsets.append(int(re.search(r"offset=(\d+)", route.request.url)[1]))
        route.abort() if offsets[-1] and sum(map(bool, offsets)) == 1 else route.continue_()

    page.goto("/rigs/bed")
    choose()
    press(page, "Upload and measure")
    expect(page.get_by_role("alert")).to_contain_text("None of the files is a photo")
    file.write_bytes(data := jpeg("corrected") + os.urandom(400_000))
    press(page, "Upload and measure")
    expect(page.get_by_role("alert")).to_contain_text("image has changed")
    choose()
    page.route("**/uploads/*", fail_after_the_first_piece)
    press(page, "Upload and measure")
    expect(page.get_by_role("status")).to_contain_text("No signal")
    page.evaluate("dispatchEvent(new Event('online'))")
    expect(page.locator("#news")).to_contain_text("The file has arrived")
    assert offsets[:2] == [0, 0] and set(offsets[2:]) == {256_000}  # nothing was sent twice
    assert [photo.sha256 for photo in rows(backend, Photo)] == [digest(data)]
