"""Notices go through Apprise to a real SMTP server and to a receiver of ntfy's requests, both on loopback."""

import email
import email.policy
import json
import socket
import threading
from datetime import time, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller

from rillwatch_server import RefusedError, open_backend
from rillwatch_server._database import Alert, Notice, Subscription, User
from rillwatch_server._health.actions import acknowledge, set_maintenance, snooze
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._notices.delivery import deliver_notices
from rillwatch_server._notices.outbox import queue_reminders, recent_notices, send_test
from rillwatch_server._notices.sending import Message, _fitted, _prepared
from rillwatch_server._notices.subscriptions import masked, set_choices, set_urls, subscription_of
from rillwatch_server._store.files import Store
from tests.server.rigs import Station, rows

DEAD_CAMERA = {"cameras": [{"name": "cam2", "state": "missing"}]}
FULL_DISK = {"disk_free_bytes": 1, "disk_total_bytes": 100}


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(Store, "space", lambda _: None)


@pytest.fixture
def ntfy():
    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            server.requests += 1
            status = 403 if body["topic"] in server.closed else server.status
            if len(body["message"].encode()) > 4096:  # as one without a cache for attachments does
                status = 400
            if status == 200:
                server.received.append({**body, "headers": dict(self.headers)})
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.received, server.status, server.closed, server.requests = [], 200, set(), 0
        server.url = f"ntfy://127.0.0.1:{server.server_port}/rigs?mode=private"
        server.titles = lambda: [one["title"] for one in server.received]
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def smtp():
    class Inbox(list):
        async def handle_RCPT(self, _server, _session, envelope, address, _options):
            if address.startswith("gone"):
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, _server, _session, envelope):
            self.append(
                (envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default))
            )
            return "250 OK"

    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = Controller(inbox := Inbox(), "127.0.0.1", port, server_hostname="localhost", ready_timeout=60)
    server.start()
    inbox.url = f"mailto://127.0.0.1:{port}?from=rigs@example.org&to=kim@example.org"
    yield inbox
    server.stop()


def subscribe(backend, *urls, name="Kim", **choices):
    with backend.transaction() as session:
        session.add(user := User(name=name))
        session.flush()
        set_urls(subscription_of(session, user.id), urls)
        set_choices(subscription_of(session, user.id), **choices)
    return user.id


def pass_time(station, clock, minutes=0, **report):
    clock.advance(minutes=minutes)
    station.report(**report)
    sweep_health(station.backend)
    station.change(lambda session, _: queue_reminders(session, clock()))
    deliver_notices(station.backend)


def act(station, action, *arguments):
    with station.backend.transaction() as session:
        action(
            session, session.merge(rows(station.backend, Alert)[0]), *arguments, "Kim", station.backend.now()
        )


def test_an_alert_reaches_the_phone_once_with_its_link_and_so_does_its_end(backend, station, clock, ntfy):
    subscribe(backend, ntfy.url)
    for report in (DEAD_CAMERA, DEAD_CAMERA, {}, {}, {}):
        pass_time(station, clock, 5, **report)
    assert ntfy.titles() == ["north: cam2 is missing", "Resolved: north: cam2 is missing"]
    first, link = ntfy.received[0], f"http://127.0.0.1:8000/alerts/{rows(backend, Alert)[0].id}"
    assert first["topic"] == "rigs"
    assert first["message"] == f"{rows(backend, Alert)[0].message}\n{link}"
    assert first["headers"]["X-Click"] == link
    assert "github" not in json.dumps(first)


def test_a_stations_text_stays_text_in_mail(backend, clock, smtp):
    station = Station(backend, "Süd <i>")
    subscribe(backend, f"{smtp.url}&format=html")
    fault = "<script>alert(1)</script>\r\nBcc: thief@example.org"
    pass_time(station, clock, cameras=[{"name": "cam <b>", "state": "failed", "fault": fault}])
    ((recipients, mail),) = smtp
    assert (recipients, mail["Bcc"]) == (["kim@example.org"], None)
    assert mail["Subject"] == "Süd <i>: cam <b> keeps failing"
    assert "&lt;script&gt;" in mail.get_body(["html"]).get_content()
    assert "<script>" not in mail.get_body(["html"]).get_content()


def test_a_notice_outlasts_a_failing_service_and_a_restart(backend, station, clock, ntfy, smtp):
    subscribe(backend, ntfy.url, smtp.url)
    ntfy.status = 500
    for minutes in (0, 0, 1):
        pass_time(station, clock, minutes, **FULL_DISK)
    assert [(one.attempts, bool(one.sent_at)) for one in rows(backend, Notice)] == [(2, False), (1, True)]
    assert "500" in rows(backend, Notice)[0].error
    ntfy.status = 200
    clock.advance(minutes=1)
    with open_backend(backend.folder.path, clock=clock, database_url=backend.database_url) as restarted:
        deliver_notices(restarted)
    assert (ntfy.titles(), len(smtp)) == (["north: Disk nearly full"], 1)


def test_a_critical_alert_is_repeated_until_it_is_acknowledged_and_a_warning_is_not(
    backend, station, clock, ntfy
):
    subscribe(backend, ntfy.url)
    for minutes in (0, 59, 2, 30, 31):
        pass_time(station, clock, minutes, **DEAD_CAMERA, **FULL_DISK)
    assert ntfy.titles()[2:] == ["Still open: north: cam2 is missing"] * 2
    with backend.transaction() as session:
        acknowledge(session, session.merge(rows(backend, Alert, Alert.kind == "camera")[0]), "Kim", clock())
    pass_time(station, clock, 300, **DEAD_CAMERA, **FULL_DISK)
    assert len(ntfy.received) == 4


@pytest.mark.parametrize("muting", ["snooze", "maintenance"])
def test_a_muted_alert_comes_back_once(backend, station, clock, ntfy, muting):
    subscribe(backend, ntfy.url)
    pass_time(station, clock, **DEAD_CAMERA)
    until = clock.now + timedelta(hours=4, minutes=30)
    if muting == "snooze":
        act(station, snooze, until)
    else:
        station.change(lambda session, rig: set_maintenance(session, rig, until, "Kim", clock()))
    for expected in (1, 1, 1, 1, 2):
        pass_time(station, clock, 60, **DEAD_CAMERA)
        assert len(ntfy.received) == expected


def test_each_user_gets_only_their_rigs_and_severities(backend, station, clock, ntfy):
    other = Station(backend, "south")
    subscribe(backend, ntfy.url.replace("rigs", "south"), name="a", rig_ids=[other.rig.id])
    subscribe(backend, ntfy.url.replace("rigs", "urgent"), name="b", severity="critical")
    pass_time(station, clock, **DEAD_CAMERA)
    pass_time(other, clock, **FULL_DISK)
    heard = [(one["topic"], one["title"]) for one in ntfy.received]
    assert heard == [("urgent", "north: cam2 is missing"), ("south", "south: Disk nearly full")]


def test_quiet_hours_in_the_users_zone_hold_notices_and_drop_those_that_clear(backend, station, clock, ntfy):
    night = {"timezone": "America/New_York", "quiet": (time(22), time(7))}  # it is 02:00 there
    subscribe(backend, ntfy.url, **night)
    subscribe(backend, ntfy.url.replace("rigs", "duty"), name="on duty", critical_when_quiet=True, **night)
    pass_time(station, clock, **DEAD_CAMERA, **FULL_DISK)
    for minutes in (5, 5, 285):
        pass_time(station, clock, minutes, **FULL_DISK)
    assert [one["topic"] for one in ntfy.received] == ["duty"]
    pass_time(station, clock, 6, **FULL_DISK)
    assert [one["title"] for one in ntfy.received if one["topic"] == "rigs"] == ["north: Disk nearly full"]


def test_the_digest_comes_once_each_morning_also_when_the_clocks_change(backend, station, clock, ntfy):
    Station(backend, "south")
    subscribe(backend, ntfy.url, severity="critical", timezone="Europe/Berlin", digest_at=time(7))
    clock.now = clock.now.replace(month=10, day=26, hour=3)
    for _ in range(30):
        pass_time(station, clock, 60, **FULL_DISK)
    assert [(one.sent_at.day, one.sent_at.hour) for one in rows(backend, Notice)] == [(26, 5), (27, 6)]
    assert ntfy.received[0]["message"].startswith("north: warning (Disk nearly full)\nsouth: new\n")


def test_a_test_notice_is_sent_in_quiet_hours_too_and_shows_how_it_fared(backend, station, clock, ntfy):
    user = subscribe(backend, ntfy.url, quiet=(time(0), time(23)))
    station.change(lambda session, _: send_test(session, user, clock()))
    deliver_notices(backend)
    assert ntfy.titles() == ["Rillwatch test"]
    assert station.change(lambda session, _: recent_notices(session, user)[0].sent_at) == clock.now
    with pytest.raises(RefusedError, match="no address"):
        station.change(lambda session, _: send_test(session, subscribe(backend, name="new"), clock()))


def test_a_bad_address_is_refused_and_a_good_one_is_shown_without_its_password():
    with pytest.raises(RefusedError, match="address 2"):
        set_urls(Subscription(), ["json://127.0.0.1/", "pigeon://loft"])
    assert "hunter2" not in masked("ntfy://kim:hunter2@127.0.0.1/rigs")


def test_a_recipient_that_fails_costs_the_others_no_repeat_and_no_news(backend, station, clock, ntfy, smtp):
    ntfy.closed = {"locked"}
    mail = f"{smtp.url},gone@example.org&cc=gone2@example.org&bcc=lee@example.org"
    subscribe(backend, ntfy.url.replace("rigs", "rigs/locked"), mail)
    for minutes in (0, 1, 5, 30, 30):
        pass_time(station, clock, minutes, **DEAD_CAMERA)
    ntfy.closed = set()
    for _ in range(3):
        pass_time(station, clock, 5)
    titles = [f"{prefix}north: cam2 is missing" for prefix in ("", "Still open: ", "Resolved: ")]
    assert [one["title"] for one in ntfy.received if one["topic"] == "rigs"] == titles
    assert [one["title"] for one in ntfy.received if one["topic"] == "locked"] == titles[1:]
    for name in ("kim", "lee"):
        assert [one["Subject"] for to, one in smtp if f"{name}@example.org" in to] == titles


def test_only_a_critical_alert_has_high_priority_and_an_address_may_say_otherwise(
    backend, station, clock, ntfy, smtp
):
    subscribe(backend, ntfy.url, ntfy.url.replace("rigs", "calm") + "&priority=low", smtp.url)
    pass_time(station, clock, **DEAD_CAMERA, **FULL_DISK)
    priorities = [(one["topic"], one["headers"].get("X-Priority")) for one in ntfy.received]
    assert priorities == [("rigs", "high"), ("calm", "low"), ("rigs", None), ("calm", "low")]
    assert [(one["X-Priority"], one["Importance"]) for _, one in smtp] == [("1", "high"), (None, None)]


def test_services_get_time_to_answer_and_a_text_that_they_can_take():
    long = Message(
        title="north: Disk full", text="Süd " * 9000, link="https://soil.example/a/1", severity="critical"
    )
    assert _prepared("mailto://127.0.0.1?from=a@example.org", long).socket_connect_timeout == 60
    assert _prepared("ntfy://127.0.0.1/rigs?cto=2", long).request_timeout == (2, 30)
    pushover = _prepared(f"pover://{'u' * 30}@{'t' * 30}", long)
    assert pushover.priority == 1
    assert 900 < len(body := _fitted(pushover, long)) <= 1024
    assert body.endswith(f"...\n{long.link}")


def test_a_long_notice_reaches_ntfy_with_its_link(backend, station, clock, ntfy):
    subscribe(backend, ntfy.url)
    pass_time(station, clock, problems=["Überlauf " * 110] * 5)
    assert ntfy.received[0]["message"].endswith("...\nhttp://127.0.0.1:8000/alerts/1")


def test_a_flood_of_alerts_keeps_to_a_services_limits_and_the_critical_go_first(
    backend, station, clock, ntfy, monkeypatch
):
    monkeypatch.setattr("rillwatch_server._notices.delivery._BURST", 2)
    monkeypatch.setattr("rillwatch_server._notices.delivery._NO_REPEATS_AFTER", 3)
    faults = {"battery_v": 11.7, "problems": ["no port"], **FULL_DISK, **DEAD_CAMERA}
    subscribe(backend, ntfy.url)
    ntfy.status = 429
    for _ in range(30):  # five minutes of sweeps
        pass_time(station, clock, **faults) if not ntfy.requests else deliver_notices(backend)
        clock.advance(seconds=10)
    assert ntfy.requests <= 5
    ntfy.status = 200
    for count in (2, 4):
        pass_time(station, clock, 6, **faults)
        assert len(ntfy.received) == count
    assert "north: cam2 is missing" in ntfy.titles()[:2]
    pass_time(station, clock, 120, **faults)
    assert len(ntfy.received) == 4


def test_the_log_of_a_failed_notice_holds_no_topic(backend, station, clock, ntfy, caplog):
    subscribe(backend, ntfy.url.replace("rigs", "hunter2-topic"))
    ntfy.status = 403
    pass_time(station, clock, **FULL_DISK)
    assert ("error=403" in caplog.text, "hunter2" in caplog.text) == (True, False)


def test_a_snoozed_warning_that_turns_critical_is_told_at_once(backend, station, clock, ntfy):
    subscribe(backend, ntfy.url)
    pass_time(station, clock, **FULL_DISK)
    act(station, snooze, clock.now + timedelta(days=7))
    pass_time(station, clock, 1, disk_full=True)
    assert ntfy.titles() == ["north: Disk nearly full", "north: Disk full"]
    for _ in range(2):
        pass_time(station, clock, 5)
    assert ["USB stick" in one["message"] for one in ntfy.received] == [True, True, False]
