"""Analyses and exports, on surfaces whose change is known."""

import csv
import io
import json
import zipfile
from datetime import timedelta

import anyio
import laspy
import numpy as np
import pytest
import rasterio
import xarray
from fastapi import HTTPException
from PIL import Image

from rillwatch_server._campaigns import isolated, selection
from rillwatch_server._database import Epoch
from rillwatch_server._upkeep.discards import remove_discarded
from rillwatch_server._web.limits import Queue
from tests.server.rigs import rows
from tests.server.running import wait_for
from tests.server.web.measured import measured_rig
from tests.server.web.serving import words
from tests.surface.analysis.results import GRID, GROUND, STORM, X, on_map

RIG = "/api/v1/rigs/north"
FLAT = json.dumps(on_map((0.5, 0.5), (1.5, 0.5), (1.5, 1.5), (0.5, 1.5)))  # lowered by 4 mm, with no rill
TIPS = "time\n" + "".join(f"2021-07-24 20:{minute:02}:00\n" for minute in range(30))


@pytest.fixture
def ask(web, north):
    api = web.program()

    def get(path, status=200, **params):
        reply = api.get(path if path.startswith("/api") else RIG + path, params=params or None)
        assert reply.status_code == status, reply.text
        return reply.json() if "json" in reply.headers["content-type"] else reply.content

    return get


def values(rows, field="change"):
    return [row[field] and row[field]["value"] for row in rows]


def test_a_budget_is_of_any_two_epochs_and_any_polygon(ask, backend):
    whole = ask("/budget")["budget"]
    assert whole["raw"]["net"]["volume_m3"]["value"] == pytest.approx(
        np.nan_to_num(STORM, nan=-0.004).sum() * GRID.cell**2, rel=0.005
    )
    assert whole["hidden_share"] == pytest.approx(0.02)
    reference, second, snow, storm = (epoch.id for epoch in rows(backend, Epoch))
    net = ask("/budget", earlier=second, later=storm, polygon=FLAT, confidence=0.9)["budget"]["raw"]["net"]
    assert (net["depth"]["value"], net["t_per_ha"]["value"]) == pytest.approx((-0.003, -37.8), rel=0.03)
    assert ask("/rills", least_depth=0.05)["rills"] == ask("/rills", least_length=3)["rills"] == []
    [rill] = ask("/rills")["rills"]
    assert (rill["length"], rill["line"][0][0]) == pytest.approx((2, 412002), abs=0.15)
    for cause, params in {
        "no surface": {"later": snow},
        "is a reference": {"later": reference},
        "which is after “later”": {"earlier": storm, "later": second},
        "two different": {"earlier": storm},
        "none of the polygon": {"polygon": "0,0;1,0;1,1"},
        "x and y in metres": {"polygon": str(backend.folder.path / "addresses.json")},
    }.items():
        assert cause.lower() in ask("/budget", 422, **params)["detail"].lower()


def test_a_series_follows_the_region_a_point_or_a_polygon_beside_the_rain(ask):
    series = ask("/series")["series"]
    assert values(series) == pytest.approx([0, -0.001, None, np.nanmean(STORM)], abs=1e-5)
    assert [row["rain_mm"] for row in series] == pytest.approx([None, 2, 0, 20])
    assert [(row["snow"], row["temperature_c"]) for row in series[2:]] == [(True, 14), (False, 14)]
    assert values(ask("/series", x=412002, y=5660001)["series"])[-1] == pytest.approx(-0.0415, abs=0.001)
    later = ask("/series", polygon=FLAT, since="2021-07-27")["series"]
    assert values(later) == pytest.approx([0, -0.004], abs=1e-4)
    assert ask("/usable-days") == {
        "days": 5,
        "usable": 3,
        "share": 0.6,
        "lost": {"snow": 1, "no photos": 1},
        "causes": {"photos unusable": 1, "rig broken": 1},
        "survey_days": 5,
        "measured_share": 0.6,
        "defective_share": 0,
    }
    assert ask("/usable-days", since="2021-07-28", until="")["days"] == 1
    assert ask("/series", since="2030-01-01")["series"] == []
    assert {row["zone"] for row in ask("/precision")["precision"]} == {"near", "middle", "far"}


def test_too_many_epochs_are_refused_or_thinned(ask, web, monkeypatch):
    monkeypatch.setattr(selection, "MOST_BY_MAP", 2)
    assert "4 epochs, and the limit for this is 2" in ask("/series", 422, polygon=FLAT)["detail"]
    thinned = ask("/series", polygon=FLAT, thin=True)
    assert (len(thinned["series"]), thinned["provenance"]["epochs_available"]) == (2, 4)
    assert "2 of 4 epochs" in words(web.person("viewer").get("/rigs/north/results", params={"polygon": FLAT}))


def test_several_rigs_share_a_table_in_which_no_name_is_a_formula(ask, web, backend, clock, tmp_path):
    measured_rig(backend, clock, tmp_path / "other", "=1+1", {0: 0 * X, 1: -0.002 + 0 * X})
    table = list(
        csv.DictReader(io.StringIO(ask("/api/v1/series", rig=["north", "=1+1"], format="csv").decode()))
    )
    assert [row["rig"] for row in table] == ["north"] * 4 + ["'=1+1"] * 2
    assert float(table[-1]["change"]) == pytest.approx(-0.002)
    assert b"<svg" in ask("/api/v1/series", rig=["north", "=1+1"], format="svg")
    assert "north 5 3 60 %" in words(
        web.person("viewer").get("/tools/series", params={"rig": ["north", "=1+1"]})
    )


def test_storms_come_from_the_rigs_tips_or_from_a_file(ask, web):
    storms = ask("/storms")["storms"]
    assert [storm["depth_mm"] for storm in storms] == pytest.approx([2, 20])
    assert (storms[1]["i30"], values(storms)[0]) == pytest.approx((24, -0.001))
    assert {one["n"] for one in ask("/correlation")["correlations"]} >= {2}
    assert ask("/variogram")["variogram"][0]["pairs"] > 0
    api, file = web.program(), {"file": ("gauge.csv", TIPS)}
    for path in (f"{RIG}/storms", "/api/v1/rain"):
        asked = api.post(path, files=file, data={"unit": ""}).json()["detail"]
        assert (asked[:10], "Give “tip”" in asked) == ("gauge.csv:", True)
    [storm] = api.post(f"{RIG}/storms", files=file, data={"tip": 0.5}).json()["storms"]
    assert (storm["start"], storm["depth_mm"]) == ("2021-07-24T20:00:00+02:00", 15)
    assert storm["change"]["value"] == pytest.approx(-0.001)
    assert api.post("/api/v1/rain", files=file, data={"tip": 0.2}).json()["total_mm"] == pytest.approx(6)
    page = web.person("viewer").post("/rigs/north/storms", files=file, data={"tip": 0.5})
    assert "Storms in the file Rain 15.0 mm" in words(page)


def test_a_profile_crosses_the_rill_and_is_empty_off_the_map(ask):
    samples = ask("/epochs/4/profile", line=json.dumps(on_map((1, 1), (3.5, 1))))["profile"]
    deepest = min(samples, key=lambda sample: sample["change"] or 0)
    assert (deepest["distance"], deepest["change"]) == pytest.approx((1, -0.0415), abs=0.011)
    assert samples[0]["height"] == pytest.approx(1250.1, abs=0.02)
    assert (samples[-1]["distance"], samples[-1]["height"]) == (2.5, None)
    assert ask("/epochs/1/profile", line="412001,5660001;412002,5660001")["profile"][0]["change"] is None
    for line in ("1,2", "[1, 2]", '{"a": 1}', "nan,0;1,1"):
        ask("/epochs/4/profile", 422, line=line)


def test_layers_lie_where_their_rasters_do_and_loss_is_red(ask):
    layers = {layer["name"]: layer for layer in ask("/epochs/4/layers", reach_mm=50)["layers"]}
    assert layers["change"]["bounds"] == {"west": 412000, "north": 5660002, "width": 3, "height": 2}
    assert layers["change"]["legend"]["labels"] == ["−50 mm (loss)", "0", "+50 mm (gain)"]
    pictures = {
        name: np.array(Image.open(io.BytesIO(ask(layer["url"]))).convert("RGBA"))
        for name, layer in layers.items()
    }
    for name in ("change", "significance", "m3c2", "t"):
        red, _, blue, _ = pictures[name][100, 200].tolist()
        assert red > blue + 50, name
    assert pictures["change"][100, 100, :3].min() > 200
    assert {pictures[name][190, 10, 3] for name in layers if name != "precision"} == {0}
    assert pictures["ortho"][50, 50].tolist() == pytest.approx([120, 90, 60, 255], abs=4)


def test_every_export_reads_back_in_its_place(ask, tmp_path):
    for path in ("/epochs/4/exports/dod.tif", "/change/change.tif"):
        with rasterio.open(io.BytesIO(ask(path))) as raster:
            assert (raster.crs.to_epsg(), raster.bounds.left, raster.tags()["site"]) == (
                25833,
                412000,
                "north",
            )
            np.testing.assert_allclose(raster.read(1), STORM, atol=1e-4)
    packed = zipfile.ZipFile(io.BytesIO(ask("/epochs/4/exports/dem.asc", zip=True, fill_holes=True)))
    assert {name.partition("-dem")[2] for name in packed.namelist()} == {".asc", ".asc.json", ".prj"}
    assert np.loadtxt(packed.open("north-2021-07-28T1100-dem.asc"), skiprows=6).min() > 1249
    cloud = laspy.read(io.BytesIO(ask("/epochs/1/exports/dem.laz")))
    assert (cloud.x.min(), np.mean(cloud.z)) == pytest.approx((412000.005, GROUND.mean()), abs=1e-4)
    (tmp_path / "cube.nc").write_bytes(ask("/exports/cube.nc"))
    with xarray.open_dataset(tmp_path / "cube.nc") as cube:
        np.testing.assert_allclose(cube.change[2], STORM, atol=1e-4)
    assert Image.open(io.BytesIO(ask("/exports/animation.gif"))).n_frames >= 2
    assert b"Snow covers the soil." in ask("/exports/report.html")
    notes = zipfile.ZipFile(io.BytesIO(ask("/budget", format="zip"))).read("north-budget.csv.json")
    assert json.loads(notes)["frame"] == "EPSG:25833"
    assert "it is the reference" in ask("/epochs/1/exports/dod.tif", 422)["detail"]


def test_roughness_is_given_for_epochs_and_for_a_file(ask, web):
    sine = ask("/epochs/1/roughness")
    assert (sine["RC"], sine["inclination_y_deg"]) == pytest.approx((0.01 / 2**0.5, 5.71), rel=0.03)
    assert ask("/roughness")["roughness"][0]["RC"] == sine["RC"]
    page = web.person("viewer").post(
        "/tools/roughness", files={"file": ("dem.tif", ask("/epochs/1/files/dem.tif"))}
    )
    assert f"RC {sine['RC'] * 1000:.2f} mm" in words(page)


def test_a_scan_is_compared_with_an_epoch_and_the_result_is_kept_for_a_while(ask, web, backend, clock):
    api, scan = web.program(), {"b": ("scan.tif", ask("/epochs/2/files/dem.tif"))}
    found = api.post("/api/v1/compare", files=scan, data={"rig": "north", "epoch": 1, "method": "dod"}).json()
    assert (found["agreement"]["bias"], found["agreement"]["rmse"]) == pytest.approx(
        (-0.001, 0.001), abs=1e-4
    )
    assert Image.open(io.BytesIO(ask(found["map"]))).format == "PNG"
    packed = zipfile.ZipFile(io.BytesIO(ask(found["distances"])))
    assert packed.read("distances.csv").startswith(b"x,y,z,distance,lod")
    assert str(backend.folder.path).encode() not in packed.read("distances.csv.json")
    clock.now += timedelta(hours=7)
    remove_discarded(backend)
    assert "no longer kept" in ask(found["map"], 404)["detail"]


def test_an_upload_that_is_broken_or_too_costly_is_refused_and_leaves_nothing(web, backend, monkeypatch):
    api, files = web.program(), {"a": ("first.laz", b"LASF and no more"), "b": ("second.xyz", b"0 0 0")}
    assert "first.laz: cannot be read" in api.post("/api/v1/compare", files=files).json()["detail"]
    monkeypatch.setattr(isolated, "MOST_MEMORY_BYTES", 10**6)
    assert "more than the limit" in api.post("/api/v1/compare", files=files).json()["detail"]
    monkeypatch.setattr(isolated, "MOST_SECONDS", 0)
    assert "longer than the limit" in api.post("/api/v1/compare", files=files).json()["detail"]
    wait_for(lambda: not any(backend.folder.scratch.iterdir()))


def test_a_full_queue_of_analyses_turns_the_next_away_and_then_has_room_again():
    queue, outcomes = Queue(running=1, waiting=1), []

    async def analyse():
        try:
            async with queue.turn():
                outcomes.append("begun")
                await anyio.wait_all_tasks_blocked()
                outcomes.append("done")
        except HTTPException as refused:
            outcomes.append(refused.status_code)

    async def three_at_once_and_one_later():
        async with anyio.create_task_group() as group:
            for _ in range(3):
                group.start_soon(analyse)
        await analyse()

    anyio.run(three_at_once_and_one_later)
    assert outcomes.count(503) == 1
    assert [one for one in outcomes if one != 503] == ["begun", "done"] * 3
