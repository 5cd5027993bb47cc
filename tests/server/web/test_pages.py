"""What the pages say, and what their forms change."""

import io
import re
import struct
import tomllib
import zlib
from datetime import UTC, datetime, time, timedelta
from html.parser import HTMLParser

import pytest
from PIL import Image

from rillwatch_protocol import CameraHealth, Gap, StationSettings
from rillwatch_server._database import Command, Epoch, Notice, Rig, Subscription, User, Visit
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._rigs.weather import rain_of
from rillwatch_surface import read_site
from tests.server.rigs import Station, rows, small_site, work, write_site
from tests.server.web.measured import SIZE, healthy_report, jpeg, measured_rig
from tests.server.web.serving import open_alert, words

RIG = "/rigs/north"
TRAP = "<i data-trap>'\"{{7*7}}&"
SCRIPT = {"X-From-Script": "1"}


class Markup(HTMLParser):
    def __init__(self, response):
        super().__init__()
        self.tags = []
        self.feed(response.text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def values(self, tag, name):
        return [found[name] for kind, found in self.tags if kind == tag and name in found]


def refusal(client, path, **sent):
    reply = client.post(path, headers=SCRIPT, **sent)
    assert reply.status_code == 422, reply.text
    return reply.json()["detail"]


def test_the_overview_puts_the_worst_first_and_says_when_it_cannot_be_trusted(web, backend, clock):
    stations = {name: Station(backend, name) for name in ("alder", "birch", "cedar")}
    for station in stations.values():
        healthy_report(station)
    stations["alder"].tips(7)
    open_alert(backend, stations["cedar"].rig)
    open_alert(backend, stations["birch"].rig, severity="warning", title="Battery low")
    open_alert(backend, None, title="Store nearly full")
    viewer = web.person("viewer")
    text = words(viewer.get("/"))
    assert re.search(
        "Store nearly full.*cedar Critical.*birch Warning.*alder OK.*3 of 3 Rain, 24 h 1.4 mm", text
    )
    with backend.transaction() as session:
        note_fact(session, "sweep", "", clock.now)
    clock.advance(hours=3)
    text = words(viewer.get("/?find=ALD"))
    assert "Health has not been checked since 1 May 2024, 06:00 UTC" in text
    assert ("Rain, 24 h –" in text, "cedar" in text) == (True, False)


def test_the_calendar_gives_the_reason_for_each_lost_day(web, north):
    text = words(web.person("viewer").get(RIG))
    assert "24 usable 25 usable 26 lost snow 27 lost no photos 28 usable 29 30" in text
    assert "26 Jul: snow Snow covers the soil. 27 Jul: no photos" in text


def test_days_and_times_are_the_sites(web, backend, clock):
    station = Station(backend, site=small_site(timezone="Pacific/Auckland"))
    clock.now = datetime(2024, 5, 1, 13, tzinfo=UTC)
    station.fire()
    work(backend)
    technician = web.person("technician")
    technician.post(f"{RIG}/visits", data={"kind": "tillage", "time": "2024-05-02T00:30"})
    assert rows(backend, Rig)[0].tillage == [datetime(2024, 5, 1, 12, 30, tzinfo=UTC)]
    text = words(technician.get(RIG))
    assert ("Su 1 2 usable 3" in text, "2 May 2024, 00:30 NZST" in text) == (True, True)
    technician.post(f"{RIG}/visits/{rows(backend, Visit)[0].id}/remove")
    assert rows(backend, Rig)[0].tillage == []


def test_a_gap_in_the_rain_record_is_not_a_dry_spell(web, station, clock):
    start = clock.now
    healthy_report(station)
    clock.advance(hours=10)
    station.tips(5)
    station.tips(9, suspect="rate")
    station.send(station.record(Gap, end=clock.now + timedelta(hours=5), cause="controller reset"))
    clock.advance(hours=20)
    healthy_report(station)
    rain, hour = station.change(rain_of), timedelta(hours=1)
    assert rain.depth_mm(start, start + 10 * hour) == pytest.approx(1.0)
    assert rain.depth_mm(start + 11 * hour, start + 12 * hour) is None
    assert rain.depth_mm(start + 16 * hour, clock.now) == 0
    assert rain.depth_mm(clock.now, clock.now + hour) is None
    assert "Not recorded" in words(web.person("viewer").get(RIG))


def test_an_epoch_shows_its_figures_maps_and_targets_or_why_it_failed(web, north, backend):
    viewer, (reference, _, snow, storm) = web.person("viewer"), rows(backend, Epoch)
    reply = viewer.get(f"{RIG}/epochs/{storm.id}")
    assert re.search(r"Mean change −5\.09 ± 0\.60 mm.*0\.5 m N ↑ −\d+ mm \(loss\) 0 \+\d+ mm", words(reply))
    assert Markup(reply).values("circle", "cx")[:2] == ["16.75%", "83.42%"]
    pictures = Markup(reply).values("img", "src")[1:]
    assert len(pictures) == 6 + 3
    for url in pictures:
        assert min(Image.open(io.BytesIO(viewer.get(url).content)).size) > 10
    assert "It could not be measured. Snow covers the soil." in words(viewer.get(f"{RIG}/epochs/{snow.id}"))
    assert "It is the reference" in words(viewer.get(f"{RIG}/epochs/{reference.id}"))
    backend.store.remove(storm.result_key)
    assert "cannot be read from the store" in words(viewer.get(f"{RIG}/epochs/{storm.id}"))


def test_previews_ignore_exif_rotation_and_refuse_a_picture_too_large_to_unpack(web, station):
    exif = Image.Exif()
    exif[0x0112] = 6
    header = b"IHDR" + struct.pack(">IIBBBBB", 13000, 13000, 8, 2, 0, 0, 0)
    huge = b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)) + b"\0\0\0\0IDAT"
    turned, large = (station.deliver(station.trigger(), "cam1", data) for data in (jpeg("", exif=exif), huge))
    api = web.program()
    shown = Image.open(io.BytesIO(api.get(f"/api/v1{RIG}/images/{turned.sha256}/medium.jpg").content))
    assert (shown.size, dict(shown.getexif())) == (SIZE, {})
    assert "160 megapixels" in api.get(f"/api/v1{RIG}/images/{large.sha256}/small.jpg").json()["detail"]


def test_text_from_users_and_stations_stays_text_on_every_page(web, backend, clock, tmp_path):
    station = measured_rig(backend, clock, tmp_path / "results", TRAP, label=TRAP)
    station.report(cameras=(CameraHealth(name=TRAP, state="missing", fault=TRAP, serial=TRAP),))
    station.send(trigger := station.trigger(time=clock.now + timedelta(hours=1), cameras=(TRAP,)))
    station.deliver(trigger, TRAP, jpeg("trap"), name=TRAP, shot="one")
    work(backend, lambda _: {"reason": TRAP, "warnings": [TRAP]})
    sweep_health(backend)
    admin = web.person("admin", TRAP)
    rig = admin.get("/api/v1/rigs").json()["rigs"][0]["url"].removeprefix("/api/v1")
    admin.post("/alerts/1/comments", data={"text": TRAP})
    admin.post(f"{rig}/visits", data={"kind": "visit", "time": "2021-07-25T10:00", "text": TRAP})
    admin.post(f"{rig}/commands", data={"order": "power cycle", "camera": TRAP})
    admin.post("/tokens", data={"name": TRAP})
    waiting, seen, trapped = ["/", f"{rig}/epochs/5"], set(), 0
    while waiting:
        reply = admin.get(path := waiting.pop(), follow_redirects=True)
        assert reply.status_code == 200, path
        markup = Markup(reply)
        assert not [tag for tag in markup.tags if {"data-trap", "style"} & tag[1].keys()], path
        trapped += "&lt;i data-trap&gt;&#39;&#34;{{7*7}}&amp;" in reply.text
        for link in markup.values("a", "href"):
            kind = re.sub(r"\b[0-9a-f]{64}\b|\d+|\?.*", "", link)
            if (
                link.startswith("/")
                and not link.startswith("/api/")
                and kind not in seen
                and ".toml" not in link
            ):
                seen.add(kind)
                waiting.append(link)
    assert trapped >= 20
    saved = admin.get(f"/api/v1{rig}/series?format=csv").headers["content-disposition"]
    assert saved == 'attachment; filename="i-data-trap-7-7-series.csv"'


def test_alerts_are_snoozed_and_commented_on_and_a_rig_is_put_into_maintenance(web, station, backend, clock):
    alert, technician = open_alert(backend, station.rig), web.person("technician", "Bo")
    technician.post(f"{alert.path}/snooze", data={"hours": 4})
    technician.post(f"{alert.path}/comments", data={"text": "A mouse."})
    assert refusal(technician, f"{alert.path}/comments") == "The comment is empty."
    text = words(technician.get(alert.path))
    assert re.search("Snoozed until 1 May 2024, 10:00 UTC.*Commented by Bo.*A mouse", text)
    assert "Acknowledge" not in words(web.person("viewer").get(alert.path))
    technician.post(f"{RIG}/maintenance", data={"hours": 24})
    assert "In maintenance until 2 May 2024, 06:00 UTC" in words(technician.get(RIG))
    technician.post(f"{RIG}/maintenance", data={"hours": 0})
    assert "In maintenance" not in words(technician.get(RIG))


def test_users_choose_their_notices_and_only_admins_say_where_they_go(web, station, backend):
    admin, user = web.person("admin"), web.person("technician")
    path, address = (
        f"/users/{rows(backend, User)[1].id}/addresses",
        "json://bo:hunter2secret@127.0.0.1:9/hook",
    )
    assert "no address" in refusal(user, "/account/notices/test")
    assert user.post(path, data={"url": address}).status_code == 403
    assert "not an Apprise URL" in refusal(admin, path, data={"url": "a phone"})
    admin.post(path, data={"url": address})
    choices = {
        "severity": "critical",
        "rigs": [station.rig.id],
        "timezone": "Europe/Berlin",
        "digest_at": "07:30",
    }
    assert "both" in refusal(
        user, "/account/notices", data=choices | {"quiet_from": "22:00", "quiet_until": ""}
    )
    user.post("/account/notices", data=choices | {"quiet_from": "22:00", "quiet_until": "06:00", "urls": "x"})
    user.post("/account/notices/test")
    with backend.transaction() as session:
        saved = session.get_one(Subscription, rows(backend, User)[1].id)
    assert (saved.urls, saved.rig_ids, saved.severity) == ([address], [station.rig.id], "critical")
    assert (saved.quiet_from, saved.quiet_until, saved.digest_at) == (time(22), time(6), time(7, 30))
    assert [notice.occasion for notice in rows(backend, Notice)] == ["test"]
    shown = admin.get(path.removesuffix("/addresses"))
    assert "127.0.0.1" in shown.text
    assert "hunter2secret" not in shown.text + user.get("/account").text
    admin.post(f"{path}/remove", data={"digest": Markup(shown).values("button", "value")[0]})
    assert "You have no address" in words(user.get("/account"))


def test_a_bad_upload_is_named_with_its_cause_and_leaves_no_rig(web, backend, tmp_path):
    technician, site = web.person("technician"), write_site(tmp_path / "site")
    survey, lens = (site / "targets.csv").read_bytes(), (site / "calibration/cam1.xml").read_bytes()

    def sent(survey=survey, lens=lens, **fields):
        files = {"survey": ("../Vermessung.csv", survey), "lenses": ("../../cam1.xml", lens)}
        return {"data": {"name": "north", "timezone": "UTC"} | fields, "files": files}

    assert refusal(technician, "/setup", **sent(b"label,x,y,z\n1,0,0,0\n")).startswith("Vermessung.csv: ")
    assert refusal(technician, "/setup", **sent(lens=b"<calibration/>")).startswith("cam1.xml: ")
    assert "Europe/Berlin" in refusal(technician, "/setup", **sent(timezone="Europe/Berln"))
    assert "t/m³" in refusal(technician, "/setup", **sent(bulk_density="1260"))
    assert "slash" in refusal(technician, "/setup", **sent(name="a/b"))
    assert rows(backend, Rig) == []
    as_excel_saves = survey.decode().replace(",", ";").encode("utf-16")
    assert technician.post("/setup", **sent(as_excel_saves, bulk_density="1,26")).status_code == 303
    table = tomllib.loads(technician.get(f"{RIG}/setup/station.toml").text)
    assert [camera.name for camera in StationSettings.model_validate(table).cameras] == ["cam1"]
    technician.post(f"{RIG}/setup/password")
    assert table["broker"]["password"] not in technician.get(f"{RIG}/setup/station.toml").text


def test_changing_one_thing_of_a_site_keeps_the_rest(web, backend, tmp_path):
    tilled = (datetime(2024, 4, 1, 12, tzinfo=UTC),)
    site = small_site(bulk_density=1.3, tillage=tilled, mask_polygons=(((1.0, 1.0), (2.0, 1.0), (2.0, 2.0)),))
    station, technician = Station(backend, site=site), web.person("technician")
    before = station.change(current_site)
    assert "three corners" in refusal(technician, f"{RIG}/setup/region", data={"corners": "0, 0\n1, 1"})
    technician.post(f"{RIG}/setup/region", data={"corners": "0.5, 0.5\r\n3.5, 0.5\r\n2 3.5"})
    assert station.change(current_site).settings.region == ((0.5, 0.5), (3.5, 0.5), (2, 3.5))
    api = web.program("technician")
    api.delete(
        next(
            one["url"]
            for one in api.get(f"/api/v1{RIG}/history").json()["history"]
            if one["name"] == "region"
        )
    )
    assert station.change(current_site) == before

    technician.post(f"{RIG}/setup/settings", data={"bulk_density": "", "cell": "0.01", "masks": ["snow"]})
    moved = b"label,x,y,z\n1,0,0,0.5\n2,4,0,0\n3,4,4,0\n4,0,4,0\n"
    technician.post(f"{RIG}/setup/survey", files={"survey": ("new.csv", moved)}, data={"since": ""})
    lens = (write_site(tmp_path / "site") / "calibration/cam1.xml").read_bytes()
    technician.post(f"{RIG}/setup/lenses", files={"lenses": ("cam9.xml", lens)})
    technician.post(f"{RIG}/setup/lenses/remove", data={"camera": "cam2"})
    after = station.change(current_site)
    assert (after.settings.bulk_density, after.settings.cell, after.settings.masks) == (None, 0.01, {"snow"})
    assert (after.settings.tillage, after.targets[0].position) == (tilled, (0, 0, 0.5))
    assert sorted(after.latest.lenses) == ["cam1", "cam3", "cam9"]


def test_a_site_that_was_measured_with_a_tape_can_be_changed_too(web, backend, tmp_path):
    (tmp_path / "site.toml").write_text('[datum]\norigin = "1"\nx_axis = "2"\nlevel = ["1", "2", "3"]\n')
    (tmp_path / "distances.csv").write_text("from,to,length\n1,2,4\n1,3,3\n2,3,5\n")
    station, technician = Station(backend, site=(site := read_site(tmp_path))), web.person("technician")
    assert technician.post(f"{RIG}/setup/settings", data={"bulk_density": "1.3"}).status_code == 303
    after = station.change(current_site)
    assert (after.settings.bulk_density, after.settings.datum) == (1.3, site.settings.datum)
    assert (after.constraints, technician.get(f"{RIG}/setup").status_code) == (site.constraints, 200)


def test_thresholds_and_the_schedule_are_set_from_their_forms(web, station, backend):
    technician = web.person("technician")
    technician.post(
        f"{RIG}/setup/thresholds", data={"battery_low_v": "12,1", "neighbours": "a\nb", "wet_pct": "5"}
    )
    technician.post(f"{RIG}/setup/thresholds", data={"wet_pct": ""})
    assert rows(backend, Rig)[0].thresholds == {"battery_low_v": 12.1, "neighbours": ["a", "b"]}
    assert "Battery low" in refusal(technician, f"{RIG}/setup/thresholds", data={"battery_low_v": "lots"})
    assert "daily" in refusal(technician, f"{RIG}/setup/schedule", data={"daily": "noon"})
    technician.post(f"{RIG}/setup/schedule", data={"daily": "15:00, 9:00", "every_tips": "5"})
    [sent] = rows(backend, Command)
    assert (sent.schedule["daily"], sent.schedule["every_tips"]) == (["09:00:00", "15:00:00"], 5)
