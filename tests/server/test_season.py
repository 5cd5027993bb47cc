"""One scripted season gives the same series from `process` and from the server, in whatever order it is told.

The engine's verdicts are dictated, the same for both.
"""

import json
import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_server import add_rig, export_rig, import_site
from rillwatch_server._epochs.review import review_epochs
from rillwatch_server._epochs.site_changes import log_visit, save_site
from rillwatch_server._rigs.loggers import add_site_weather
from rillwatch_server._rigs.sites import current_site
from rillwatch_surface import EpochResult, process_site, read_result, read_site
from rillwatch_surface.pipeline import _process as process
from tests.server.rigs import CAMERAS, Station, work, write_site
from tests.server.web.serving import serving
from tests.surface.formats.sites import write_photo

DAYS = range(1, 17)
EVENTS = """time,kind,end,text
2021-03-01,exclude,,a van on the plot
2021-03-06,tillage
2021-03-13,tillage
2021-03-15,reference
"""


def morning(day):
    return datetime(2021, 3, day, 10, tzinfo=UTC)


def verdict(site, time, reference, link_given):
    """The soil sinks 1 mm a day. After a new survey the interval tells on which day the link was made."""
    if reference is None:
        return {"control": "targets"}
    is_repaired = site.at(time).targets != site.at(reference).targets
    linked = (link_given or time) if is_repaired else None
    link = {"by": ["surveys"], "targets": [], "cameras": [], "mean_change_95": 0.001}
    return {
        "control": "targets",
        "reference_time": reference.isoformat(),
        "mean_change": -0.001 * (time - reference).days,
        "mean_change_95": 0.0002 + (0.001 * linked.day if linked else 0),
        "link": linked and link | {"time": linked.astimezone(UTC).isoformat()},
    }


def measure(site, epoch, out, *, reference, previous, progress):
    link = previous and read_result(previous).link
    fields = verdict(site, epoch.time, reference and read_result(reference).time, link and link.time)
    result = EpochResult(time=epoch.time, images=(), status="ok", **fields)
    out.mkdir(parents=True)
    (out / "epoch.json").write_text(result.model_dump_json())
    return result


@pytest.fixture
def season(tmp_path, monkeypatch):
    """Two tillages, a repair, a frost, an outage that a second logger fills, and an excluded first day."""
    monkeypatch.setattr(process, "measure_epoch", measure)
    site = write_site(tmp_path / "site")
    (site / "site.toml").write_text("bulk_density = 1.2\n")
    (site / "events.csv").write_text(EVENTS)
    (repair := site / "changes/2021-03-03").mkdir(parents=True)
    (repair / "targets.csv").write_text((site / "targets.csv").read_text().replace("4,4,0", "4,4,0.05"))
    (repair / "site.toml").write_text("bulk_density = 1.4\n")
    (site / "weather").mkdir()
    hours = [morning(1) + timedelta(hours=n) for n in range(-24, 24 * len(DAYS))]
    for name, own in {"a": [h for h in hours if h.day not in (10, 11)], "b": hours}.items():
        rows = (f"{h:%Y-%m-%d %H:%M},{2.0 * (h.hour == 3)},{-6 if h.day in (6, 7, 8) else 8}\n" for h in own)
        (site / f"weather/{name}.csv").write_text(
            "time,rain (mm),air temperature (°C)\n" + "".join(rows), "utf-8"
        )
    for day in DAYS:
        for camera in CAMERAS:
            write_photo(site / f"images/{camera}/IMG_{day:04}.JPG", morning(day), size=(60, 40))
    return site


def series_of_folder(site, out):
    process_site(site, out)
    answer = CliRunner().invoke(build_app(), ["series", str(out), "--json"], catch_exceptions=False)
    return [
        {key: value for key, value in row.items() if key != "rig"}
        for row in json.loads(answer.stdout)["change"]
    ]


def work_off(backend):
    def of_claim(claim):
        link = claim.link_given and datetime.fromisoformat(claim.link_given)
        return verdict(claim.inputs.site, claim.epoch.time, claim.reference and claim.reference.time, link)

    work(backend, of_claim)


def comparable(rows):
    return json.loads(json.dumps(rows).replace("+00:00", "Z"), parse_float=lambda text: round(float(text), 7))


def tell(station, season, seed):
    """Each fact by itself, with the queue emptied now and then."""
    backend, site, chance = station.backend, read_site(season), random.Random(seed)

    def edit(change):
        station.change(lambda s, rig: save_site(s, rig, change(current_site(s, rig)), "Kim", backend.now()))

    def event(one):
        if one.kind == "tillage":
            station.change(lambda s, rig: log_visit(s, rig, "tillage", one.time, "", "Kim", backend.now()))
        else:
            edit(lambda now: replace(now, events=(*now.events, one)))

    def weather(session, rig):
        add_site_weather(session, rig, season, "Kim", backend.now())
        review_epochs(session, rig, backend.now(), air=True)

    facts = [partial(station.fire, time=morning(day)) for day in DAYS] + [
        partial(event, e) for e in site.events
    ]
    facts += [
        partial(edit, lambda now: replace(now, changes=site.changes)),
        partial(edit, lambda now: replace(now, settings=site.settings)),
        partial(station.change, weather),
    ]
    chance.shuffle(facts)
    for fact in facts:
        fact()
        if chance.random() < 0.2:
            work_off(backend)


def test_a_season_gives_one_series_however_it_is_told(backend, clock, season, tmp_path):
    clock.now = morning(20)
    late = {path: path.rename(path.with_suffix(".part")) for path in season.glob("images/*/IMG_0004.JPG")}
    process_site(season, tmp_path / "result")  # before the first photos after the repair have come
    for path, part in late.items():
        part.rename(path)
    expected = series_of_folder(season, tmp_path / "result")
    references = [row["reference_time"] and int(row["reference_time"][8:10]) for row in expected]
    assert references == [None, 2, 2, 2, 2, 2, None, None, 9, 9, 9, 9, 9, 14, 14, 16]
    assert [row["flags"] for row in expected if not row["usable"]] == [["excluded"], ["frost"], ["frost"]]
    assert [row["rain_mm"] for row in expected[1:]] == pytest.approx([2] * 15)

    add_rig(backend, "whole", season, tmp_path / "station.toml")
    import_site(backend, "whole", season)
    for seed in range(2):
        tell(Station(backend, f"told{seed}"), season, seed)
    work_off(backend)
    with serving(backend) as web:
        for rig in ("whole", "told0", "told1"):
            rows = web.program().get(f"/api/v1/rigs/{rig}/series").json()["series"]
            assert comparable(rows) == comparable(expected), rig

    assert export_rig(backend, "whole", tmp_path / "again").files == 3 * len(DAYS)
    assert series_of_folder(tmp_path / "again", tmp_path / "result2") == expected
