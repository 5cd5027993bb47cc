"""A rig's history through the API and the forms."""

import io
import re
import zipfile
from dataclasses import replace
from datetime import datetime, timedelta
from html import unescape

import pytest

from rillwatch_protocol import Answer, Schedule
from rillwatch_server._database import Command, Epoch, Visit
from rillwatch_server._rigs.sites import whole_site
from rillwatch_surface import read_site
from tests.server.rigs import CAMERAS, Station, rows, small_site, work, write_site
from tests.server.test_epochs import day, measured_days, references
from tests.server.web.serving import open_alert, words
from tests.server.web.test_surveys import TRIANGLE, site_of
from tests.server.web.test_uploads import AS_SCRIPT, case, refusal

RIG = "/rigs/north"
HISTORY = f"/api/v1{RIG}/history"
SURVEY = ("new.csv", "label,x,y,z\n1,0,0,0.5\n2,4,0,0\n3,4,4,0\n4,0,4,0\n")


@pytest.fixture
def station(backend):
    """Four measured days, in a zone two hours ahead."""
    own = Station(backend, site=small_site(timezone="Europe/Berlin", bulk_density=1.2))
    measured_days(own, backend, 1, 2, 3, 4)
    return own


@pytest.fixture
def lens(tmp_path):
    path = write_site(tmp_path / "lenses") / "calibration/cam1.xml"
    return re.sub(r"<f>[^<]+", "<f>55", path.read_text())


def usable(backend):
    return [epoch.time.day for epoch in rows(backend, Epoch) if epoch.usable]


def test_a_program_adds_corrects_and_removes_entries_and_is_told_the_cost_first(
    web, station, backend, lens, tmp_path
):
    api, before = web.program("technician"), station.change(whole_site)

    def change(method, path="", measures=0, **sent):
        """A dry run stores nothing, and foretells what the worker then has to do."""
        site = station.change(whole_site)
        dry = api.request(method, f"{HISTORY}{path}?dry_run=true", **sent).raise_for_status().json()
        assert (dry["saved"], station.change(whole_site), work(backend)) == (False, site, [])
        done = api.request(method, HISTORY + path, **sent).json()
        assert (dry["measured_again"], done["measured_again"], len(work(backend))) == (measures,) * 3
        listed = {one["id"] for one in api.get(HISTORY).json()["history"]}
        assert {one["id"] for one in done["entries"]} <= listed
        return [f"/{one['id']}" for one in done["entries"]]

    files = [("files", SURVEY), ("files", ("Cam2.xml", lens))]
    survey, cam2 = change("POST", "/files", 2, data={"time": "2020-06-03"}, files=files)
    site = station.change(whole_site)
    assert [(site.at(day(n)).targets[0].position[2], site.at(day(n)).lenses["cam2"].f) for n in (2, 3)] == [
        (0, 50),
        (0.5, 55),
    ]
    [survey] = change("PATCH", survey, 1, json={"time": "2020-06-04T09:00"})
    assert api.get(HISTORY + survey).json()["time"] == "2020-06-04T09:00:00+02:00"

    setting = {"kind": "setting", "name": "bulk_density", "value": 1.2, "time": "2020-06-02T20:00"}
    [density] = change("POST", json=setting)
    [density] = change("PATCH", density, json={"value": 1.5})
    assert [station.change(whole_site).at(day(n)).settings.bulk_density for n in (2, 3)] == [1.2, 1.5]
    [option] = change(
        "POST", measures=1, json=setting | {"name": "engine.least_ncc", "value": 0.6, "time": "2020-06-04"}
    )

    [span] = change(
        "POST", json={"kind": "exclude", "time": "2020-06-02", "end": "2020-06-04", "text": "frost"}
    )
    [spared] = change("POST", json={"kind": "include", "time": "2020-06-03"})
    assert usable(backend) == [1, 3]
    archive = api.get(f"/api/v1{RIG}/site.zip")
    zipfile.ZipFile(io.BytesIO(archive.content)).extractall(tmp_path)
    folder, site = read_site(tmp_path / "north-site"), station.change(whole_site)
    assert (folder.events, folder.changes) == (
        site.events,
        tuple(replace(c, author="") for c in site.changes),
    )
    change("DELETE", span)
    change("DELETE", spared)

    [period] = change("POST", measures=2, json={"kind": "reference", "time": "2020-06-03"})
    assert references(backend) == {1: None, 2: 1, 3: None, 4: 3}
    for entry, measures in ((period, 2), (option, 1), (density, 0), (survey, 1), (cam2, 2)):
        change("DELETE", entry, measures)
    assert station.change(whole_site) == before
    assert api.delete(HISTORY + cam2).status_code == 404
    assert {(one.kind, one.author) for one in rows(backend, Visit)} == {("history", "script")}

    api.post(
        f"/api/v1{RIG}/visits", json={"kind": "tillage", "time": day(4, 0).isoformat(), "text": "harrow"}
    )
    work(backend)
    *_, logged = api.get(HISTORY).json()["history"]
    change("PATCH", f"/{logged['id']}", 2, json={"time": "2020-06-03T01:00"})
    assert references(backend) == {1: None, 2: 1, 3: None, 4: 3}
    assert [one.text.split()[::4] for one in rows(backend, Visit)[-2:]] == [
        ["Removed:", "harrow"],
        ["Added:", "harrow"],
    ]


def test_an_entry_that_cannot_be_right_is_refused_and_changes_nothing(web, station, lens):
    api, before = web.program("technician"), station.change(whole_site)
    dated = {"kind": "setting", "time": "2020-06-02"}
    for entry, cause in [
        ({"kind": "tillage"}, "Say when"),
        ({"kind": "tillage", "time": "3.6.20"}, "is not a date"),
        ({"kind": "tillage", "time": "0001-01-01"}, "between 1990"),
        ({"kind": "tillage", "time": "2020-06-02", "end": "2020-06-03"}, "has an end"),
        ({"kind": "exclude", "time": "2020-06-02", "end": "2020-06-01"}, "end before it starts"),
        ({"kind": "note", "time": "2020-06-02"}, "needs its text"),
        ({"kind": "removal", "time": "2020-06-02", "name": "cam9"}, "no camera 'cam9'"),
        ({"kind": "survey", "time": "2020-06-02"}, "as a file"),
        (dated | {"name": "bulk_densty", "value": 1}, "Did you mean 'bulk_density'?"),
        (dated | {"name": "bulk_density", "value": 1260}, "t/m³"),
        (dated | {"name": "engine.least_ncc", "value": 7}, "engine.least_ncc is 7"),
        (dated | {"name": "timezone", "value": "UTC"}, "holds for all time"),
        (dated | {"name": "region", "value": [[900, 900], [901, 900], [900, 901]]}, "far from the region"),
    ]:
        assert cause in refusal(api.post(HISTORY, json=entry))
    first = api.get(HISTORY).json()["history"][0]
    assert "needs a survey from its start" in refusal(api.delete(first["url"]))
    sent = {"data": {"replaces": first["id"]}, "files": {"files": ("cam1.xml", lens)}}
    assert "None of the files is a survey" in refusal(api.post(f"{HISTORY}/files", **sent))
    assert station.change(whole_site) == before


def test_setup_changes_only_what_is_sent_and_only_from_its_date(web, station, backend, lens):
    person, setup = web.person("technician"), f"{RIG}/setup"
    dated = {"data": {"since": "2020-06-03T08:00"}, "files": {"survey": SURVEY}}
    asked = person.post(f"{setup}/survey", files=dated["files"], data=dated["data"] | {"preview": "true"})
    assert "2 epochs will be measured again" in words(asked)
    person.post(f"{setup}/survey", **dated)
    person.post(f"{setup}/lenses", files={"lenses": ("cam1.xml", lens)})
    site = station.change(whole_site)
    assert [site.at(day(n)).targets[0].position[2] for n in (2, 3)] == [0, 0.5]
    assert {tuple(one.f for one in stage.lenses.values()) for stage in site.stages} == {(55, 50, 50)}
    work(backend)

    person.post(f"{setup}/lenses/remove", data={"camera": "cam3"})
    settings = {"bulk_density": "1,5", "masks": ["vegetation", "snow", "water"], "since": "2020-06-04T08:00"}
    person.post(f"{setup}/settings", data=settings)
    site = station.change(whole_site)
    assert (tuple(site.at(backend.now()).lenses), tuple(site.latest.lenses)) == (CAMERAS, CAMERAS[:2])
    assert ([site.at(day(n)).settings.bulk_density for n in (3, 4)], work(backend)) == ([1.2, 1.5], [])

    for corners, cause in (("0,0\n4,4\n4,0\n0,4", "crosses itself"), ("", "needs three corners")):
        assert cause in refusal(person.post(f"{setup}/region", data={"corners": corners}, headers=AS_SCRIPT))
    emptied = person.post(f"{setup}/settings", data=settings | {"bulk_density": ""}, headers=AS_SCRIPT)
    assert "cannot be emptied from a date on" in refusal(emptied)
    assert station.change(whole_site) == site


def test_every_entrys_form_saves_what_it_shows(web, station, backend, lens):
    person, history = web.person("technician"), f"{RIG}/history"
    when = {"time": "2020-06-03", "time_clock": ""}
    areas = "1, 1\r\n2, 1\r\n2, 2\r\n\r\n3, 3\r\n3.5, 3\r\n3, 3.5"
    for typed in (
        {"kind": "setting", "subject": "mask_polygons", "value": areas},
        {"kind": "setting", "subject": "region", "value": "0, 0\n4, 0\n0, 4"},
        {"kind": "setting", "subject": "masks", "value": "none"},
        {"kind": "setting", "subject": "engine.matched_photos", "value": "3"},
        {"kind": "removal", "subject": "cam3"},
        {"kind": "exclude", "end": "2020-06-04", "text": "<b>weeds</b>"},
        {"kind": "include", "time_clock": "14:00"},
        {"kind": "note", "text": "new fence"},
    ):
        assert person.get(f"{history}/new?kind={typed['kind']}").status_code == 200
        assert person.post(history, data=when | typed).status_code == 303
    person.post(
        f"{history}/files",
        data=when | {"camera": "cam4"},
        files=[("files", ("a.xml", lens)), ("files", SURVEY)],
    )
    site, line = station.change(whole_site), person.get(history)
    assert (len(site.latest.settings.mask_polygons), list(site.latest.lenses)) == (
        2,
        ["cam1", "cam2", "cam4"],
    )
    for shown in (
        "3 Jun 2020 to 4 Jun 2020 Excluded &lt;b&gt;weeds",
        "Region 8.00 m², 3 corners By technician",
    ):
        assert shown in words(line)
    assert not re.search(r"[][{}]", words(line))

    paths = re.findall(rf'href="({history}/[0-9a-f]{{16}})"', line.text)
    assert len(paths) == 16
    for path in paths:
        action, form = re.search(
            r'(?s)<form method="post" action="([^"]+)"(.*?)</form>', person.get(path).text
        ).groups()
        fields = re.findall(r'name="(\w+)" value="([^"]*)"', form) + re.findall(
            r'(?s)<textarea name="(\w+)".*?>(.*?)<', form
        )
        saved = person.post(action, data={name: unescape(value) for name, value in fields}, headers=AS_SCRIPT)
        assert saved.status_code == 200, saved.text
    after = station.change(whole_site)
    assert (after.stages, set(after.events)) == (site.stages, set(site.events))


def test_the_review_excludes_a_day_or_an_epoch_once_however_often_it_is_sent(web, station, backend):
    station.fire(time=day(3, 15), kind="rain")
    work(backend)
    person = web.person("technician")

    def tap(label, query="month=2020-06", preview="true"):
        cards = re.findall(r"(?s)<form.*?</form>", person.get(f"{RIG}/review?{query}").text)
        [card] = [one for one in cards if label in " ".join(re.sub("<.*?>", "", one).split())]
        typed = {name: unescape(one) for name, one in re.findall(r'name="(\w+)" value="([^"]*)"', card)}
        for _ in range(2):
            answer = person.post(
                f"{RIG}/review", data=typed | {"text": "fog", "preview": preview}, headers=AS_SCRIPT
            )
        return answer.raise_for_status()

    tap("Exclude Tue 2 Jun")
    tap("Exclude the day Wed 3 Jun")
    assert usable(backend) == [1, 4]
    assert [(one.author, one.text[-3:]) for one in rows(backend, Visit)] == [("technician", "fog")] * 2
    tap("Include 3 Jun 2020, 17:00", "day=2020-06-03")
    assert "1 of 2 epochs usable" in words(person.get(f"{RIG}/review"))
    tap("Undo Wed 3 Jun")
    tap("Undo Tue 2 Jun")
    assert (usable(backend), work(backend)) == ([1, 2, 3, 4, 3], [])
    assert "epochs will be measured again" in words(tap("Exclude Mon 1 Jun"))
    assert usable(backend) == [1, 2, 3, 4, 3]
    tap("Exclude Mon 1 Jun", preview="false")
    work(backend)
    assert references(backend)[4] == 2


def test_an_alert_of_an_unannounced_change_leads_to_the_form_that_records_it(web, station, backend):
    alert = open_alert(backend, station.rig, kind="unannounced", title="cam2 was swapped", since=day(3))
    person = web.person("technician")
    for path in (alert.path, f"{RIG}/history"):
        link = re.search(r'href="([^"]+)">Record the change', person.get(path).text)[1]
        form = person.get(unescape(link)).text
        assert dict(re.findall(r'name="(camera|time\w*)" value="([^"]+)"', form)) == {
            "camera": "cam2",
            "time": "2020-06-03",
            "time_clock": "14:00:00",
        }


def test_replacing_a_plots_control_keeps_its_other_settings(web, backend):
    api, person = web.program("technician"), web.person("technician")
    api.post(
        "/api/v1/plots", data={"name": "bed", "lengths": TRIANGLE, "bulk_density": "1.3", "cell": "0.002"}
    )
    for part in ("region", "stable"):
        person.post(f"/rigs/bed/setup/{part}", data={"corners": "0, 0\n0.3, 0\n0, 0.3"})
    before, kit = site_of(backend), person.get("/setup/plot/targets-frame.zip").content
    assert before.settings.region and before.settings.stable_ground
    replaced = api.post("/api/v1/rigs/bed/control", files={"control": ("kit.zip", kit)}).json()
    assert "keeps its own region, cell" in " ".join(replaced["warnings"])
    after = site_of(backend)
    assert after.constraints != before.constraints
    assert replace(after.settings, datum=before.settings.datum, m3c2_radius=0.05) == before.settings
    api.post("/api/v1/rigs/bed/control", files={"control": ("site.toml", "m3c2_radius = 0.05")})
    after = site_of(backend)
    assert replace(after.settings, datum=before.settings.datum) == before.settings
    api.post("/api/v1/rigs/bed/control", data={"lengths": TRIANGLE, "since": "2024-04-01"}).raise_for_status()
    dated = site_of(backend)
    assert (dated.at(datetime.fromisoformat("2024-03-01T00:00Z")), dated.latest) == (after, before)


def test_the_schedule_form_shows_what_the_station_has_and_compare_keeps_its_values(
    web, station, backend, clock
):
    person = web.person("technician")

    def shown():
        page = person.get(f"{RIG}/setup")
        return re.search(r'name="daily" value="([^"]+)"', page.text)[1], words(page)

    assert "has not yet said what it has" in shown()[1]
    station.report(schedule=Schedule(daily=["08:00"]))
    person.post(f"{RIG}/setup/schedule", data={"daily": "9, 15"})
    daily, text = shown()
    assert daily == "08:00" and "on its way: each day at 09:00, 15:00" in text
    clock.now += timedelta(minutes=1)
    station.send(station.record(Answer, command=rows(backend, Command)[0].id, outcome="done"))
    daily, text = shown()
    assert daily == "09:00, 15:00" and "on its way" not in text.replace("schedule is on its way. The", "")

    typed = {"method": "dod", "radius": "0.25", "stable": "1, 2", "icp": "on"}
    refused = person.post(
        "/tools/compare", data=typed, files=dict.fromkeys("ab", case("rain/error-code.csv"))
    )
    assert refused.status_code == 422
    for kept in (
        '"dod" selected',
        'name="radius" value="0.25"',
        ">1, 2</textarea>",
        '"icp" value="on" checked',
        "three corners",
    ):
        assert kept in refused.text
