"""Files and typed values in forms: known by their content, shown as read, and refused for the true cause."""

import io
import zipfile
from datetime import time

import pytest

from rillwatch_server._database import Command, Photo, Rig
from rillwatch_server._web.analysis.questions import typed_corners
from tests.server.rigs import digest, rows, write_site
from tests.server.web.measured import jpeg
from tests.server.web.serving import words
from tests.server.web.test_surveys import TRIANGLE, site_of
from tests.surface.formats.test_cases import FOLDER
from tests.surface.formats.test_video import film

AS_SCRIPT = {"X-From-Script": "1"}


def case(path, name=None):
    return name or path.rpartition("/")[2], (FOLDER / path).read_bytes()


def refusal(response):
    assert response.status_code == 422, response.text
    return response.json()["detail"]


@pytest.mark.parametrize(
    "text",
    [
        "0,5 1\n4,25 1\n2 3,5",
        "0,5; 1\n4,25; 1\n2; 3,5",
        "0,5, 1\r\n4,25, 1\r\n2, 3,5\r\n",
        "0,5\t1\n4,25\t1\n2\t3,5",
        "0.5,1;4.25,1;2,3.5",
        "0,5 1; 4,25 1; 2 3,5",
        "(0.5 , 1)\n(4.25 ,1)\n(2, 3.5)",
    ],
)
def test_corners_are_the_same_however_they_are_typed(text):
    assert typed_corners(text) == [[0.5, 1], [4.25, 1], [2, 3.5]]


def test_a_rigs_forms_know_files_by_their_content_and_name_the_true_cause(web, backend, tmp_path):
    person, lenses = web.person("technician"), write_site(tmp_path / "site") / "calibration"
    person.headers.update(AS_SCRIPT)
    lens, setup = (lenses / "cam1.xml").read_bytes(), "/rigs/north/setup"
    files = {
        "survey": case("control/utm-without-a-space/gcp_list.txt", "gcps.txt"),
        "lenses": ("cam1.xml", lens),
    }
    typed = {"name": "north", "timezone": "europe/berlin"}
    shown = words(person.post("/setup", data=typed | {"preview": "true"}, files=files))
    assert "gcps.txt : 6 targets with 12 marks" in shown and "EPSG:32633" in shown and not rows(backend, Rig)
    person.post("/setup", data=typed, files=files).raise_for_status()
    assert site_of(backend, "north").settings.timezone == "Europe/Berlin"

    for name in ("cam1 (1).xml", "Cam1.xml"):
        person.post(f"{setup}/lenses", files={"lenses": (name, lens)}).raise_for_status()
    new = person.post(
        f"{setup}/lenses", data={"preview": "true"}, files={"lenses": case("lenses/opencv.yaml")}
    )
    assert "opencv is a new camera, beside cam1" in words(new)
    assert list(site_of(backend, "north").lenses) == ["cam1"]

    x, y = "41230", "565430"
    corners = f"{x}3,5 {y}2\n{x}6,25 {y}2\n{x}5 {y}6,5"
    person.post(f"{setup}/region", data={"corners": corners}).raise_for_status()
    assert site_of(backend, "north").settings.region[1] == (412306.25, 5654302)
    schedule = {"every_tips": 1, "least_interval_s": 60, "after_rain_s": 0}
    person.post(f"{setup}/schedule", data=schedule | {"daily": "09:00; 15.30"}).raise_for_status()
    assert [time.fromisoformat(one) for one in rows(backend, Command)[0].schedule["daily"]] == [
        time(9),
        time(15, 30),
    ]

    holed = '{"type": "Polygon", "coordinates": [[[0,0],[9,0],[0,9]], [[0,0],[9,0],[0,9]]]}'
    twice = [("lenses", ("cam1.xml", lens)), ("lenses", ("CAM1 (2).xml", lens))]
    for path, data, sent, cause in [
        ("region", {"corners": holed}, None, "encloses no area"),
        ("region", {"corners": "0,5,1\n4,25,1\n2,3,5"}, None, "decimal commas"),
        ("schedule", schedule | {"daily": "9am"}, None, "'9am' is not a time of day"),
        (
            "survey",
            {},
            {"survey": case("control/tape-not-in-metres/distances.csv", "a.csv")},
            "a.csv: holds tape lengths",
        ),
        (
            "survey",
            {},
            {"survey": ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(99))},
            "a.xls: is an old Excel workbook",
        ),
        ("lenses", {}, twice, "both lenses of cam1"),
    ]:
        assert cause in refusal(person.post(f"{setup}/{path}", data=data, files=sent))

    del person.headers[
        "X-From-Script"
    ]  # without the script there is no preview, so the news has the warnings
    sent = {"survey": case("control/point-code/targets.csv")}
    assert "column 5 holds codes" in words(person.post(f"{setup}/survey", files=sent, follow_redirects=True))


def test_a_plots_control_is_previewed_and_may_be_our_own_zip(web, backend, tmp_path):
    api, person = web.program("technician"), web.person("technician")
    kits = {
        kind: ("download", person.get(f"/setup/plot/targets-{kind}.zip").content)
        for kind in ("frame", "single")
    }
    seen = api.post(
        "/api/v1/plots", data={"name": "bed", "preview": "true"}, files={"control": kits["frame"]}
    )
    assert (seen.status_code, seen.json()["datum"]["x_axis"], rows(backend, Rig)) == (200, "2", [])
    made = api.post("/api/v1/plots", data={"name": "bed"}, files={"control": kits["frame"]})
    assert (made.status_code, made.json()["readings"]) == (201, seen.json()["readings"])
    assert {one["file"]: one["kind"] for one in made.json()["readings"]}["distances.csv"] == "lengths"

    control = "/api/v1/rigs/bed/control"
    warned = api.post(control, data={"lengths": TRIANGLE, "origin": "1", "x_axis": "9", "preview": "true"})
    assert any(
        "the datum names '9', but the lengths only join 1, 2, 3" in one for one in warned.json()["warnings"]
    )
    with zipfile.ZipFile(swollen := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("../targets.csv", "1")
        archive.writestr("a.csv", bytes(21 * 10**6))
    for data, sent, cause in [
        ({}, kits["single"], "targets.csv: lists labels, but no coordinates yet"),
        ({}, ("a.zip", swollen.getvalue()), "a.zip: holds more than"),
        ({"lengths": "1,2,0,133"}, None, "The typed lengths: line 1: 0,133 has a decimal comma"),
        ({"lengths": "1 2 133\n2 3 132\n1 3 131"}, None, "look like millimetres"),
        (
            {"lengths": TRIANGLE, "origin": "A"},
            None,
            "the datum names 'A', but the lengths only join 1, 2, 3",
        ),
    ]:
        assert cause in refusal(api.post(control, data=data, files=sent and {"control": sent}))

    marks = ("clicked.txt", "image,label,u,v\nIMG_1,2,10.5,20")
    api.post(control, data={"lengths": TRIANGLE}, files={"control": marks}).raise_for_status()
    clip, surveys = film(tmp_path / "clip", range(10)).read_bytes(), "/api/v1/rigs/bed/surveys"
    for damaged, cause in [
        (clip[: len(clip) // 2], "the video is truncated"),
        (bytes(99) + clip[99:], "first bytes are damaged"),
    ]:
        assert cause in refusal(api.post(surveys, files={"photos": ("walk.mp4", damaged)}))
    sent = [("photos", ("walk.mp4", clip[:900])), ("photos", ("IMG_1", jpeg("1")))]
    assert "truncated" in api.post(surveys, files=sent).json()["left_out"]["walk.mp4"]
    assert [photo.name for photo in rows(backend, Photo)] == ["IMG_1.jpg"]
    assert site_of(backend).marks == {digest(jpeg("1")): {"2": (10.5, 20)}}


def test_a_loggers_reading_and_warnings_reach_the_api_and_the_pages(web, north):
    api, person = web.program(), web.person("viewer")
    sent, typed = {"file": case("rain/error-code.csv")}, {"timezone": "europe/berlin", "energy": "rusle2"}
    for path, rows_name in (("/rain", "events"), ("/rigs/north/storms", "storms")):
        answer = api.post(f"/api/v1{path}", data=typed, files=sent).raise_for_status().json()
        assert answer["warnings"] == [
            "error-code.csv: line 32: 999 is an error code, and is taken as no reading"
        ]
        assert (answer["readings"][0]["zone"], answer[rows_name][0]["energy"]) == ("Europe/Berlin", "rusle2")
    for path in ("/tools/rain", "/rigs/north/storms"):
        shown = words(person.post(path, data=typed, files=sent))
        assert "rain from “rain (mm)” in mm" in shown and "999 is an error code" in shown
        assert "Not recorded" in shown and "by RUSLE2" in shown
    shown = words(person.post("/tools/roughness", files={"file": case("rasters/no-data-not-tagged.tif")}))
    assert "24 cells hold -9999" in shown
