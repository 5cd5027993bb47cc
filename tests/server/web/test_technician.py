"""What a technician who keeps a rig alive is shown, and can do."""

import re
import tomllib
from datetime import timedelta

import pytest

from rillwatch_protocol import CameraHealth
from rillwatch_server import RefusedError, add_rig
from rillwatch_server._database import Alert, AlertEvent, Epoch, Notice, Rig, User, Visit
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._health.thresholds import set_thresholds
from rillwatch_server._notices.delivery import deliver_notices
from rillwatch_server._notices.outbox import queue_reminders
from rillwatch_server._store.files import Store
from tests.server.rigs import Station, open_causes, rows, small_site, work, write_site
from tests.server.web.measured import healthy_report
from tests.server.web.serving import all_pages, open_alert, words
from tests.server.web.test_pages import RIG, Markup, refusal

DEAD = (CameraHealth(name="cam2", state="missing", fault="Check its USB cable."),)
NOBODY_LISTENS = "json://127.0.0.1:9"


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(Store, "space", lambda _: None)


def test_status_and_the_overview_say_whether_the_battery_will_last(web, station, clock):
    viewer = web.person("viewer")
    for low, said in [
        (12.8, "Known after three nights"),
        (12.8, "Known after three nights"),
        (12.8, "Holding its charge"),
        (12.6, "Empty in about 16 days"),
        (12.2, "Empty in about 4 days"),
    ]:
        for volts in (low, 13.8):  # by day the panel hides it
            clock.advance(hours=12)
            healthy_report(station, battery_v=volts)
        assert f"Battery outlook {said} lowest in 24 h: {low:.2f} V" in words(viewer.get(RIG))
        assert f"Battery outlook: {said}" in words(viewer.get("/"))


def test_the_calendar_opens_on_today_and_each_lost_day_leads_to_its_cause(web, station, backend, clock):
    station.fire()
    work(backend, lambda _: {"status": "dark", "reason": "The photos are too dark."})
    open_alert(backend, station.rig, closed_at=clock.now + timedelta(days=1))
    clock.advance(days=40)
    viewer = web.person("viewer")
    assert "Usable days June 2024" in words(viewer.get(RIG))
    links = Markup(viewer.get(f"{RIG}?month=2024-05")).values("a", "href")
    assert {f"{RIG}/days/2024-05-{day:02}" for day in range(1, 32)} <= set(links)
    first, second, third = (viewer.get(f"{RIG}/days/2024-05-0{day}") for day in (1, 2, 3))
    assert re.search("Lost: dark. The photos are too dark.*1 May 2024, 06:00 Daily", words(first))
    assert f"{RIG}/epochs/1" in Markup(first).values("a", "href")
    assert re.search("Lost: .*There are none.*cam2 is missing", words(second))
    assert "cam2" not in words(third)


def test_a_repaired_camera_is_recovering_at_once_and_its_closed_alert_gives_no_advice(
    web, station, backend, clock
):
    def swept(minutes, **report):
        clock.advance(minutes=minutes)
        healthy_report(station, **report)
        sweep_health(backend)

    viewer = web.person("viewer")
    swept(0, cameras=DEAD), swept(1), swept(5), swept(1, cameras=DEAD)  # a relapse stays open for six hours
    assert "north Critical" in words(viewer.get(RIG))
    swept(1)
    for path in ("/", RIG, "/alerts", "/alerts/2"):
        text = words(viewer.get(path))
        assert "Recovering" in text and "critical" not in text.casefold(), path
    assert "cam2 Recovering" in words(viewer.get(RIG))
    for path in ("/alerts/1", "/alerts?closed=1"):
        text = words(viewer.get(path))
        assert "Camera cam2 is missing. Since" in text and "USB cable" not in text
    swept(60, cameras=DEAD)
    assert "north Critical" in words(viewer.get(RIG)) and "USB cable" in words(viewer.get("/alerts/2"))


def test_nothing_reads_ok_of_a_silent_station_even_where_no_alert_opens(web, station, clock):
    viewer = web.person("viewer")
    healthy_report(station)
    assert re.search("Controller OK.*cam1 OK", words(viewer.get(RIG)))
    clock.advance(minutes=13)
    text = words(viewer.get(RIG))
    assert re.search("Controller Unknown Battery outlook Unknown.*cam1 Unknown.*cam3 Unknown", text)
    assert "Cameras Unknown" in words(viewer.get("/"))
    assert {camera["state"] for camera in viewer.get(f"/api/v1{RIG}").json()["cameras"]} == {"unknown"}


def test_a_snooze_can_be_ended_and_every_event_can_be_read(web, station, backend):
    alert, technician = open_alert(backend, station.rig), web.person("technician", "Bo")
    with backend.transaction() as session:
        for number in range(45):
            session.add(
                AlertEvent(alert_id=alert.id, time=backend.now(), action="commented", text=f"#{number}")
            )
    technician.post(f"{alert.path}/snooze", data={"hours": 4})
    assert "End the snooze" in words(technician.get(alert.path))
    technician.post(f"{alert.path}/snooze/end")
    assert rows(backend, Alert)[0].snoozed_until is None
    read, links = [], [alert.path]
    while links:
        reply = technician.get(links[0])
        read = [*re.findall(r"#(\d+)", words(reply)), *read]
        links = [link for link in Markup(reply).values("a", "href") if "after=" in link]
    assert read == [str(number) for number in range(45)]
    api = web.program("technician")
    api.post(f"/api/v1{alert.path}/snooze", json={"until": "2024-06-01T00:00:00Z"}).raise_for_status()
    assert api.delete(f"/api/v1{alert.path}/snooze").json()["snoozed_until"] is None
    events = all_pages(api, api.get(f"/api/v1{alert.path}").json()["events_url"] + "?limit=20", "events")
    assert [one["action"] for one in events] == ["commented"] * 45 + ["snoozed", "unsnoozed"] * 2


def test_a_visit_is_timed_when_it_is_logged_and_never_in_the_future(web, station, backend, clock):
    technician = web.person("technician")
    form = [found for _, found in Markup(technician.get(RIG)).tags if found.get("name") == "time"]
    clock.advance(hours=2)
    for _ in range(8):
        technician.post(f"{RIG}/visits", data={"kind": "visit", "time": form[0].get("value", "")})
    assert {visit.time for visit in rows(backend, Visit)} == {clock.now}
    for kind in ("visit", "tillage"):
        assert "and now" in refusal(
            technician, f"{RIG}/visits", data={"kind": kind, "time": "2024-05-02T08:00"}
        )
    late = {"kind": "visit", "time": "2024-04-02T08:00", "text": "Forgot this one."}
    assert "Forgot this one." in words(technician.post(f"{RIG}/visits", data=late, follow_redirects=True))


def test_a_token_cannot_sign_as_a_person(web, station, backend):
    web.add_user("Kim", "technician")
    made = web.person("technician", "Bo").post("/tokens", data={"name": "Kim", "role": "technician"})
    bos = web.stranger(headers={"Authorization": "Bearer " + re.search(r"rw_[\w-]+", made.text)[0]})
    script, alert = web.program("technician"), open_alert(backend, station.rig)
    for client in (bos, script, script):
        client.post(f"/api/v1{alert.path}/comments", json={"text": "Seen."}).raise_for_status()
        if client is script and len(rows(backend, User)) == 2:
            web.add_user("Script", "viewer")
    assert [one.author for one in rows(backend, AlertEvent)] == [
        "Kim (token of Bo)",
        "script",
        "script (token)",
    ]


def test_a_new_user_has_every_rig_ticked_and_a_test_names_the_address_that_failed(web, station, backend):
    admin = web.person("admin")
    boxes = [
        found for _, found in Markup(admin.get("/account")).tags if found.get("name") in ("rigs", "every_rig")
    ]
    assert ["checked" in box for box in boxes] == [True, True]
    for path in ("/phone", "/desk"):
        admin.post("/users/1/addresses", data={"url": NOBODY_LISTENS + path})
    admin.post("/account/notices/test")
    deliver_notices(backend)
    for path in ("/account", "/users/1"):
        assert re.search(
            f"To {NOBODY_LISTENS}/desk .* Failed.*To {NOBODY_LISTENS}/phone ", words(admin.get(path))
        )


def test_a_renamed_rig_keeps_its_station_its_links_and_its_neighbours(web, backend, tmp_path):
    site, config, technician = write_site(tmp_path / "site"), tmp_path / "a.toml", web.person("technician")
    station, south = Station(backend), Station(backend, "south")
    south.change(lambda _, rig: set_thresholds(rig, {"neighbours": ["north"]}))
    config.write_text(technician.get(f"{RIG}/setup/station.toml").text)
    before = tomllib.loads(config.read_text())["broker"]
    for name, cause in (("south", "already"), ("a/b", "slash"), (" ", "1 to 64")):
        assert cause in refusal(technician, f"{RIG}/setup/name", data={"new_name": name})
    technician.post(f"{RIG}/setup/name", data={"new_name": "Hang Nord"})
    station.fire()
    for name in ("north", "Hang Nord"):
        assert "Renamed from north to Hang Nord" in words(technician.get(f"/rigs/{name}"))
        assert len(technician.get(f"/api/v1/rigs/{name}/epochs").json()["epochs"]) == 1
    assert rows(backend, Rig)[1].thresholds == {"neighbours": ["Hang Nord"]}
    with pytest.raises(RefusedError, match="something other"):  # it would give the station to a new rig
        add_rig(backend, "north", site, config)
    add_rig(backend, "Hang Nord", site, config)
    assert tomllib.loads(config.read_text())["broker"] == before
    Station(backend, "north")
    assert technician.get(f"/api/v1{RIG}/epochs").json()["epochs"] == []


def test_a_retired_rig_raises_no_alerts_and_loses_nothing(web, station, backend, clock):
    admin = web.person("admin")
    admin.post("/users/1/addresses", data={"url": NOBODY_LISTENS})
    healthy_report(station, cameras=DEAD)
    sweep_health(backend)
    admin.post(f"{RIG}/setup/retirement", data={"retired": "true"})
    station.fire()
    work(backend)
    clock.advance(days=5)
    sweep_health(backend)
    station.change(lambda session, _: queue_reminders(session, clock()))
    assert (open_causes(backend), [one.due_at for one in rows(backend, Notice)]) == (set(), [None])
    assert "north Retired" in words(admin.get("/")) and "1 usable 2 3 4" in words(admin.get(RIG))
    assert 'rig="north"' not in admin.get("/api/v1/metrics").text
    assert [epoch.status for epoch in rows(backend, Epoch)] == ["ok"]
    assert admin.get(f"/api/v1{RIG}").json()["health"] == "retired"
    back = admin.patch(f"/api/v1{RIG}", json={"retired": False, "name": "again"}).json()
    assert (back["name"], back["retired_at"]) == ("again", None)
    sweep_health(backend)
    assert open_causes(backend) == {("silent", "")}


def test_no_page_shows_raw_json_a_scratch_path_or_utc_beside_local_time(web, backend, clock, monkeypatch):
    station, admin = Station(backend, site=small_site(timezone="Europe/Berlin")), web.person("admin")
    station.fire()
    own, other = f"{backend.folder.scratch}/tmpa_1/files/tmpb/a.tif", "/srv/worker/scratch/tmp9/files/b.jpg"
    work(backend, lambda _: {"status": "failed", "reason": f"Cannot read {own} or '{other}'."})
    monkeypatch.setattr(Store, "space", lambda _: (0, 10**9))
    sweep_health(backend)
    admin.post("/alerts/1/snooze", data={"hours": 4})
    for path in ("/", "/alerts", "/alerts/1", "/alerts/2", "/account", "/users", "/users/1", "/tools", RIG):
        text = words(admin.get(path))
        assert "08:00 CEST" in text and "UTC" not in text and "scratch" not in text, path
    assert "Cannot read a.tif or &#39;b.jpg&#39;." in words(admin.get(f"{RIG}/epochs/1"))
    dated = {"corners": "0.5 0.5\n3 0.5\n3 3", "since": "2024-04-01T10:00"}
    assert admin.post(f"{RIG}/setup/region", data=dated).status_code == 303
    assert re.search("Added: .*region", text := words(admin.get(RIG))) and not set("[{") & set(text)
    download = f"/api/v1{RIG}/exports/report.html?since=never"
    in_a_tab = admin.get(download, headers={"Accept": "text/html,*/*"})
    assert (in_a_tab.status_code, "Go back" in in_a_tab.text) == (422, True)
    assert "since" in web.program().get(download, headers={"Accept": "text/html,*/*"}).json()["detail"]
