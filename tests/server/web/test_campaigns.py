"""The server gives a campaign's figures as the command line does, in the shapes that it promises."""

import csv
import io
import json
from datetime import timedelta

import numpy as np
import pytest
from pydantic import TypeAdapter

from rillwatch_protocol import ControllerHealth
from rillwatch_server._campaigns.days import days_of
from rillwatch_server._database import Epoch
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._web.api import answers
from tests.server.rigs import rows
from tests.server.web.measured import TIPS_BEFORE, healthy_report
from tests.server.web.serving import words
from tests.surface.analysis.results import START, on_map
from tests.surface.analysis.test_series import day
from tests.surface.exports.test_exports import run

RIG = "/rigs/north"
FLAT = json.dumps(on_map((0.5, 0.5), (1.5, 0.5), (1.5, 1.5), (0.5, 1.5)))


def test_the_same_tips_give_the_same_storms_and_totals_as_on_the_command_line(web, north, tmp_path):
    north.tips(40, every_s=0.01, suspect="rate")
    tips = [
        day(n - 1 / 12) - timedelta(seconds=30 * k) for n, count in TIPS_BEFORE.items() for k in range(count)
    ]
    (gauge := tmp_path / "tips.csv").write_text(
        "time\n" + "".join(f"{one.isoformat()}\n" for one in sorted(tips))
    )
    program = web.program()
    for topic, since, fields in (
        ("storms", "2021-07-01", ("depth_mm", "ei30", "complete", "change", "soil_loss", "storms_between")),
        ("storms", "2021-07-28T06:40Z", ("depth_mm", "ei30", "complete", "change")),
        ("totals", "2021-07-01", ("change", "soil_loss", "covered_days")),
    ):
        served = program.get(f"/api/v1{RIG}/{topic}", params={"since": since}).json()[topic]
        words_ = "--of", topic, "--since", since, "--rain", gauge, "--tip", 0.2, "--json"
        printed = json.loads(run("series", tmp_path / "results", *words_))[topic]
        assert len(served) == len(printed) > 0
        for one, other in zip(served, printed, strict=True):
            assert [one[name] for name in fields] == [pytest.approx(other[name]) for name in fields]
    [cut] = program.get(f"/api/v1{RIG}/storms", params={"since": "2021-07-28T06:40Z"}).json()["storms"]
    assert (cut["complete"], cut["gauges"]) == (False, ["north"])
    assert cut["change"]["value"] == pytest.approx(-0.0041, abs=1e-4)

    page = web.person("viewer").get(f"{RIG}/storms")
    assert "Soil loss (t/ha)" in page.text and f"{RIG}/budget?earlier=2&amp;later=4" in page.text
    assert "2021 Soil loss 64" in words(web.person("viewer", "other").get(f"{RIG}/totals"))
    [rill] = csv.DictReader(io.StringIO(program.get(f"/api/v1{RIG}/rills?format=csv").text))
    assert rill["line"].startswith("LINESTRING (41200")

    for route in answers.router.routes:
        path = route.path.format(name="north", epoch_id=4)
        asked = {"rig": "north", "line": "412000,5660001;412004,5660001", "until": "2021-07-26"}
        if "POST" in route.methods:
            reply = program.post(
                f"/api/v1{path}", files={"file": ("t.csv", gauge.read_bytes())}, data={"tip": 0.2}
            )
        else:
            reply = program.get(f"/api/v1{path}", params={} if path.endswith("rills") else asked)
        model = TypeAdapter(route.response_model)
        assert model.dump_python(model.validate_json(reply.content), mode="json") == reply.json(), path


def test_zones_measure_nothing_again_and_figures_are_marked_stale_when_something_does(web, north, backend):
    technician, flat = web.program("technician"), {"type": "Polygon", "coordinates": [json.loads(FLAT)]}
    file = {"file": ("zones.geojson", json.dumps({"properties": {"name": "<Flat>"}, "geometry": flat}))}
    assert technician.put(f"/api/v1{RIG}/zones", files=file).json()["zones"][0]["area_m2"] == 1
    found = technician.get(f"/api/v1{RIG}/budget", params={"zone": "<Flat>"}).json()
    assert found["budget"]["raw"]["net"]["volume_m3"]["value"] == pytest.approx(-0.004, abs=3e-5)
    assert (found["flags"], found["provenance"]["zone"]) == ([], "<Flat>")
    assert "&lt;Flat&gt;" in web.person("technician").get(f"{RIG}/zones").text

    last, program, person = rows(backend, Epoch)[-1], technician, web.person("viewer")
    with backend.transaction() as session:
        measure_again(session, session.get_one(Epoch, last.id), backend.now())
    assert program.get(f"/api/v1{RIG}/series").json()["series"][-1]["flags"] == ["stale"]
    assert (
        program.get(f"/api/v1{RIG}/budget?without=stale")
        .json()["provenance"]["later"]
        .startswith("2021-07-25")
    )
    said = words(person.get(f"{RIG}/results"))
    assert "1 epoch is being measured again" in said and "flagged: stale" in said

    with np.load(io.BytesIO(backend.store.read(key := f"{last.result_key}/_errors.npz"))) as stored:
        np.savez(moved := io.BytesIO(), **{**stored, "grid": stored["grid"] + [1, 0, 0, 0, 0]})
    backend.store.put(key, io.BytesIO(moved.getvalue()))
    assert (
        program.get(f"/api/v1{RIG}/series", params={"polygon": FLAT}).json()["series"][-1]["change"] is None
    )
    assert "being measured again" in program.get(f"/api/v1{RIG}/budget").json()["detail"]


def test_a_stored_file_gives_rain_to_a_rig_without_a_gauge_and_a_lost_day_says_what_is_known(
    web, north, backend, clock
):
    program, path = web.program("technician"), f"/api/v1{RIG}/weather"
    assert program.put(path, json={"own_gauge": False}).json() == {
        "own_gauge": False,
        "shared": None,
        "files": [],
    }
    assert program.get(f"/api/v1{RIG}/storms").json()["total_mm"] is None
    file = {"file": ("farm.csv", "time\n" + "".join(f"2021-07-24 20:{n:02}:00\n" for n in range(30)))}
    assert "Give “tip”" in program.post(path, files=file).json()["detail"]
    added = program.post(path, files=file, data={"tip": 0.5, "gauge": "Farm"}).json()
    [storm] = program.get(f"/api/v1{RIG}/storms").json()["storms"]
    assert (added["rain_mm"], storm["depth_mm"], storm["gauges"]) == (15, 15, ["Farm"])
    assert program.get(f"{path}/{added['id']}").text == file["file"][1]
    person = web.person("viewer")
    assert "farm.csv" in words(person.get(f"{RIG}/weather"))
    assert person.post(f"{RIG}/weather/{added['id']}/remove").status_code == 403
    assert program.delete(f"{path}/{added['id']}").json()["files"] == []

    healthy_report(north, time=day(3), controller=ControllerHealth(state="silent"))
    with backend.transaction() as session:
        rig = session.get_one(type(north.rig), north.rig.id)
        days = days_of(session, [rig], day(2).date(), day(5).date(), START + timedelta(days=9))[rig.id]
    assert [one.cause for one in days] == ["photos unusable", "rig broken", "", "rig broken"]
    assert (
        days[1].reason
        == "The station reported, but no trigger fired its cameras. Its controller did not answer."
    )
    assert days[3].reason.startswith("The station has been silent since 2021-07-28.")
