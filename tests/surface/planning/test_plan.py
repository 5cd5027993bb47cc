"""Plans: what is refused, what is proposed, and the sums of power and data."""

import io
import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pypdfium2
import pytest
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import InputError, Target, read_raster, read_site
from rillwatch_surface.planning import (
    forecast,
    make_plan,
    planned_site,
    read_plan,
    start_site,
    surveyed_region,
)
from rillwatch_surface.planning._plan import PowerPlan
from rillwatch_surface.planning._power import size_power, sun_on_panel

REGION = [[-2.6, 3.6], [2.6, 3.6], [6.0, 12.0], [-6.0, 12.0]]
TARGETS = [[-2.0, 4.2], [1.8, 4.0], [4.6, 10.4], [-3.9, 8.4]]


def beam(*across, **lens):
    return [{"centre": [x, 0, 4.5], "aim": [0, 5.9, 0.53], **lens} for x in across]


def rig(**changes):
    return {"region": REGION, "slope": 0.09, "targets": TARGETS, "cameras": beam(-2, 0, 2)} | changes


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cameras": beam(0)}, "depth needs 2 cameras"),
        ({"cameras": beam(0, 0)}, "two cameras that stand apart"),
        ({"cameras": beam(-1, 1, aim=[0, -6, 0])}, "only 0% of the region"),
        ({"cameras": beam(-1, 1, aim=[1, 0, 4.5])}, "cam2 aims at its own centre"),
        ({"cameras": beam(-1, 1, name="left")}, "two cameras are called left"),
        ({"cameras": beam(-1, 1, focal=18)}, "no key 'cameras.1.focal'. Did you mean 'focal_px'"),
        ({"cameras": beam(-1, 1, slope=0.1)}, "Move it above"),
        ({"cameras": [{"centre": [0, 20, 1], "aim": [0, 0, 0]}]}, "cam1 is not above the ground"),
        ({"targets": TARGETS[:3]}, "must each see 4 targets"),
        ({"targets": [[0, y] for y in (5, 6, 8, 11)]}, "not in a line"),
        ({"target_diameter": 0.003}, "must each see 4 targets"),
        ({"region": [[0, 0], [4, 4], [4, 0], [0, 5]]}, "crosses itself"),
        ({"region": (np.array(REGION) * 1000).tolist()}, "Give it in metres"),
        ({"slope": 9}, "slope is 9"),
        ({"slope": float("nan")}, "finite"),
        ({"rain_mm": 600}, r"Put it under \[data\]"),
        ({"latitude": 78}, "no panel can carry the rig through January"),
        ({"cameras": [], "wanted_lod": 1e-5, "kit": {"most_cameras": 3}}, "0.01 mm is out of reach"),
    ],
)
def test_an_impossible_plan_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        forecast(make_plan(rig(**changes)))


def test_a_layout_is_proposed_for_a_plot_in_map_coordinates():
    corners = np.array([[0, 0], [4, 3], [1, 7], [-3, 4]]) + np.array([412_000, 5_654_000])
    found = forecast(
        make_plan({"region": corners.tolist(), "slope": -0.05, "wanted_lod": 0.002, "latitude": 50})
    )
    assert found.median_lod <= 0.002 and found.overlap > 0.95 and found.warnings == ()
    assert len(found.cameras) >= 3 and all(len(camera.targets) >= 6 for camera in found.cameras)
    assert all(0 < camera.above_ground <= 5.01 for camera in found.cameras)
    # Staked out a little off and surveyed in another frame, the targets take the region with them.
    turn, site = np.array([[0, 1], [-1, 0]]), planned_site(found.plan)
    places = (np.array(found.plan.targets) - corners[0] + 0.03) @ turn
    survey = tuple(Target(label=str(n), position=(x, y, 0)) for n, (x, y) in enumerate(places, 1))
    moved = surveyed_region(found.plan, replace(site, targets=survey))
    assert np.array(moved) == pytest.approx((corners - corners[0]) @ turn, abs=0.05)
    shuffled = tuple(replace(one, label=str(n * 5 % len(survey))) for n, one in enumerate(survey))
    assert surveyed_region(found.plan, replace(site, targets=shuffled)) is None


def test_a_tilted_panel_gains_what_the_geometry_gives():
    level = (0.5, 1, 2, 3, 4, 5, 5, 4, 3, 2, 1, 0.5)
    assert sun_on_panel(43, 0, level) == pytest.approx(level, rel=0.02)
    # At the equinox the beam gains cos(latitude - tilt) / cos(latitude). The clearest sky is 13 % diffuse.
    sky = (1 + np.cos(np.radians(43))) / 2
    gain = 0.866 / np.cos(np.radians(43)) + 0.134 * sky + 0.2 * (1 - sky)
    assert sun_on_panel(43, 43, (13,) * 12)[[2, 8]].mean() == pytest.approx(13 * gain, rel=0.03)


def test_the_darkest_month_sizes_the_panel():
    north, south, warm = (size_power(PowerPlan(), 5, latitude) for latitude in (51, -51, 35))
    for power, darkest in ((north, 12), (south, 6)):
        worst = min(power.months, key=lambda month: month.balance_wh)
        assert worst.month == darkest and 0 <= worst.balance_wh < 10
    assert north.draw_w == pytest.approx(9 / 0.85) and warm.panel_w < north.panel_w / 1.5
    assert size_power(PowerPlan(months=(4, 5, 6, 7, 8)), 5, 78).panel_w < north.panel_w
    given = size_power(PowerPlan(panel_w=160, battery_wh=1200), 5, 51)
    assert [month.month for month in given.months if month.balance_wh < 0] == [1, 2, 11, 12]
    assert given.days_without_sun == pytest.approx(1200 * 0.6 / (24 * 9 / 0.85))


def test_the_command_gives_figures_losses_files_and_a_site(tmp_path):
    cameras = "".join(f"[[cameras]]\ncentre = [{x}, 0, 4.5]\naim = [0, 5.9, 0.53]\n" for x in (-2, -1, 2))
    text = f'name = "Hang <b> Ü"\nregion = {REGION}\nslope = 0.09\ntargets = {TARGETS}\n{cameras}'
    (file := tmp_path / "PLAN.toml").write_text(text, "utf-16")
    words = [
        "plan",
        str(file),
        "--json",
        "--out",
        str(tmp_path / "out"),
        "--site",
        str(site := tmp_path / "site"),
    ]
    found = json.loads(CliRunner().invoke(build_app(), words, catch_exceptions=False).stdout)

    assert 0.8 < found["coverage"] < found["overlap"] <= 1
    assert found["soil_loss_95"] == pytest.approx(13_000 * found["mean_change_95"])
    assert found["mean_change_95_same_light"] < found["mean_change_95"] < found["mean_change_95_sunshine"]
    assert found["data_mb_a_month"] == pytest.approx((3865 * 24 * 1.05 + 365 * 1.5) / 12)
    assert (found["panel_w"], found["battery_wh"]) == (230, 1650)
    lost = {one["name"]: one for one in found["losses"]}
    inner, outer = (lost[name]["precision"]["median_lod"] for name in ("cam2", "cam3"))
    assert found["median_lod"] < inner < outer / 1.3 and "4 targets" in lost["1"]["reason"]

    lod = read_raster(tmp_path / "out" / "maps.tif").bands[0]
    assert np.nanmedian(lod) == pytest.approx(found["median_lod"], rel=0.01)
    sheet = pypdfium2.PdfDocument(io.BytesIO((tmp_path / "out" / "sheet.pdf").read_bytes()))
    printed = " ".join(page.get_textpage().get_text_range() for page in sheet)
    assert "Hang <b> Ü" in printed and re.search(r"cam3 2.00 0.00 5.84 3.65 right 4.50 341° 33°", printed)

    assert read_plan(site / "plan.toml") == read_plan(file) and (site / "images" / "cam3").is_dir()
    assert tomllib.loads((site / "site.toml").read_text("utf-8"))["region"] == REGION
    with pytest.raises(InputError, match="no coordinates yet"):  # planned places never pass for a survey
        read_site(site)
    (site / "targets.csv").write_text("surveyed")
    with pytest.raises(InputError, match="is there already"):
        start_site(read_plan(file), site)
