"""The lists, files and actions under /api/v1."""

from datetime import datetime, timedelta

from rillwatch_protocol import CameraHealth
from rillwatch_server._health.sweep import sweep_health
from tests.server.rigs import Station, digest, small_site, work
from tests.server.web.serving import all_pages, open_alert

RIG = "/api/v1/rigs/north"


def test_a_dead_camera_shows_in_the_rigs_health_and_in_the_alerts(web, station, backend):
    api = web.program()
    assert api.get("/api/v1/rigs").json()["rigs"][0]["health"] == "new"
    station.report(cameras=(CameraHealth(name="cam2", state="missing"),))
    sweep_health(backend)
    [rig], [alert] = (
        all_pages(api, "/api/v1/rigs", "rigs"),
        all_pages(api, "/api/v1/alerts?rig=north", "alerts"),
    )
    assert (rig["name"], rig["health"], alert["rig"]) == ("north", "critical", "north")
    assert "cam2" in alert["message"]
    assert api.get("/api/v1/alerts?open=false").json() == {"alerts": [], "next": None}


def test_pages_give_each_row_once_even_where_times_are_equal(web, backend, clock):
    station, api = Station(backend, "Hang Süd?#%"), web.program()
    station.tips(7, every_s=0)
    clock.advance(hours=1)
    station.tips(5)
    for _ in range(3):
        station.report(battery_v=12.5)
    rig = api.get("/api/v1/rigs").json()["rigs"][0]["url"]
    tips = all_pages(api, f"{rig}/tips?limit=3", "tips")
    assert len({tip["id"] for tip in tips}) == len(tips) == 12
    assert [tip["time"] for tip in tips] == sorted(tip["time"] for tip in tips)
    assert all_pages(api, f"{rig}/tips?limit=4&order=newest", "tips") == tips[::-1]
    assert all_pages(api, f"{rig}/tips?limit=2&since=2024-05-01T06:30:00Z", "tips") == tips[7:]
    reports = all_pages(api, f"{rig}/telemetry?limit=1", "telemetry")
    assert [(datetime.fromisoformat(one["time"]), one["battery_v"]) for one in reports] == [
        (clock.now, 12.5)
    ] * 3


def test_only_whole_images_are_listed_and_only_their_own_rig_gives_them(web, station, backend):
    api, trigger = web.program(), station.trigger()
    station.deliver(trigger, "cam1", b"<script>not a photo</script>")
    station.send(station.photo(trigger, "cam2")[0])
    [image] = all_pages(api, f"{RIG}/images", "images")
    file = api.get(image["url"])
    assert digest(file.content) == image["sha256"]
    assert file.headers["content-type"] == "application/octet-stream"
    assert "cannot be shown" in api.get(f"{image['url']}/small.jpg").json()["detail"]
    Station(backend, "south")
    assert api.get(image["url"].replace("north", "south")).status_code == 404


def test_epochs_pass_through_their_statuses_and_their_files_download(web, backend, clock):
    station, api = Station(backend, site=small_site(timezone="Europe/Berlin")), web.program()
    station.fire()
    clock.advance(days=1)
    station.fire(("cam1", "cam2"))
    clock.advance(days=1)
    station.send(station.trigger())
    assert [one["status"] for one in all_pages(api, f"{RIG}/epochs", "epochs")] == [
        "queued",
        "queued",
        "waiting",
    ]
    work(backend)
    good, short, _ = epochs = all_pages(api, f"{RIG}/epochs?limit=1", "epochs")
    assert (good["status"], good["time"], len(good["images"])) == ("ok", "2024-05-01T08:00:00+02:00", 3)
    assert (short["status"], short["dem"]) == ("too few images", None)
    for epoch in epochs:
        assert epoch.keys() >= {"reason", "cameras", "targets", "rejected_targets", "ortho", "dod", "m3c2"}
        assert epoch.keys() >= {"mean_change", "mean_change_95", "soil_loss", "soil_loss_95"}
    assert good["dem"].startswith("/api/v1/")
    assert api.get(good["dem"]).content == b"II dem"
    assert api.get(good["precision"]).content == b"II precision"
    assert api.get(good["url"]).json() == good
    assert api.get(f"{good['url']}/files/..%2F..%2Fsecret.key").status_code == 404


def test_a_bad_request_gets_one_sentence_and_never_a_crash(web, station):
    api = web.program("technician")
    for path, status in {
        "/api/v1/rigs/nowhere/tips": 404,
        "/api/v1/rigs/a%00b": 404,
        "/api/v1/nothing": 404,
        f"{RIG}/commands/a%00b": 422,
        f"{RIG}/epochs/{2**70}": 422,
        f"{RIG}/tips?limit=0": 422,
        f"{RIG}/tips?after=yesterday": 422,
        f"{RIG}/tips?since=2024-05-01T06:30:00": 422,
    }.items():
        reply = api.get(path)
        assert (reply.status_code, type(reply.json()["detail"])) == (status, str), path
    broken = api.post(f"{RIG}/commands", content=b"{", headers={"Content-Type": "application/json"})
    assert broken.status_code == 422
    assert (
        api.post(f"{RIG}/visits", json={"kind": "tillage", "time": "0001-01-01T00:00:00Z"}).status_code == 422
    )


def test_a_technicians_token_acts_on_alerts_and_rigs(web, station, backend, clock):
    api, later = web.program("technician"), (clock.now + timedelta(hours=2)).isoformat()
    alert = f"/api/v1/alerts/{open_alert(backend, station.rig).id}"
    assert api.post(f"{alert}/acknowledge").json()["acknowledged_by"] == "script"
    assert api.post(f"{alert}/snooze", json={"until": later}).json()["snoozed_until"] == later
    api.post(f"{alert}/comments", json={"text": "Going there."})
    assert [one["action"] for one in api.get(alert).json()["events"]] == [
        "acknowledged",
        "snoozed",
        "commented",
    ]

    command = api.post(f"{RIG}/commands", json={"action": "power cycle", "camera": "cam2"}).json()
    assert api.get(command["url"]).json()["camera"] == "cam2"
    api.put(f"{RIG}/maintenance", json={"until": later})
    assert api.get(RIG).json()["health"] == "maintenance"
    api.post(f"{RIG}/visits", json={"kind": "tillage", "time": later})
    assert [one["kind"] for one in all_pages(api, f"{RIG}/visits", "visits")] == ["maintenance", "tillage"]
    api.patch(f"{RIG}/thresholds", json={"battery_low_v": 12.1})
    assert api.get(f"{RIG}/thresholds").json()["battery_low_v"] == 12.1
    assert "battery_low_v" in api.patch(f"{RIG}/thresholds", json={"batery_low": 1}).json()["detail"]


def test_the_api_describes_itself(web):
    """Each answer is a model with named fields, or a file of a named type."""
    document, vague = web.program().get("/api/v1/openapi.json").json(), []
    assert "/api/v1/rigs/{name}/epochs" in document["paths"]

    def is_named(schema):
        if "$ref" in schema:
            return bool(
                document["components"]["schemas"][schema["$ref"].rpartition("/")[2]].get("properties")
            )
        return "anyOf" in schema and all(map(is_named, schema["anyOf"]))

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            for status, answer in operation["responses"].items():
                kinds = answer.get("content", {})
                as_json = kinds.get("application/json")
                if status != "204" and not (is_named(as_json.get("schema", {})) if as_json else kinds):
                    vague.append(f"{method} {path} {status}")
    assert vague == []
