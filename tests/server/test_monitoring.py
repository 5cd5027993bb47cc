"""Metrics and the log."""

import json
import logging

import pytest
from prometheus_client.parser import text_string_to_metric_families

from rillwatch_server._settings.logs import LogFormat
from rillwatch_server._settings.values import Settings
from tests.server.rigs import Station
from tests.server.web.serving import open_alert, serving


def test_metrics_need_a_token_and_tell_of_the_queue_and_each_rig(backend, clock):
    station = Station(backend, name := 'Süd "2"')
    station.report(battery_v=12.25)
    station.fire()
    open_alert(backend, station.rig)
    clock.advance(seconds=90)
    with serving(backend) as web:
        assert web.stranger().get("/api/v1/metrics").status_code == 401
        families = text_string_to_metric_families(web.program().get("/api/v1/metrics").text)
    found = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert found.items() >= {
        (("rillwatch_epochs", "queued"), 1),
        (("rillwatch_queue_wait_seconds",), 90),
        (("rillwatch_workers",), 0),
        (("rillwatch_open_alerts", "critical"), 1),
        (("rillwatch_rigs", "critical"), 1),
        (("rillwatch_rig_battery_volts", name), 12.25),
    }


@pytest.mark.parametrize("form", ["text", "json"])
@pytest.mark.parametrize(
    "text",
    [
        "cannot reach postgresql://me:hunter2@127.0.0.1/soil",
        "mailtos://me:hun@hunter2@example.org refused",
        "host=127.0.0.1 password=hunter2 dbname=soil",
        "{'password': 'hunter2'}",
        "Authorization: Bearer hunter2",
        "GET /welcome?key=hunter2&next=/",
        "the client said hunter2/database",
        "the client said hunter2-bucket",
        "the client said hunter2-folder",
    ],
)
def test_no_secret_reaches_the_log_in_a_message_or_a_traceback(form, text):
    settings = Settings(
        log_format=form,
        database_url="postgresql://me:hunter2%2Fdatabase@127.0.0.1/soil",
        store_options={"client_kwargs": {"aws_secret_access_key": "hunter2-bucket"}},
    )
    error = (ValueError, ValueError(text), None)
    record = logging.LogRecord("rillwatch_server", logging.ERROR, "", 0, "It failed: %s", (text,), error)
    record.rig = "north"
    line = LogFormat(settings, ["hunter2-folder"]).format(record)
    assert "hunter2" not in line
    assert line.count("***") == 2
    if form == "json":
        assert json.loads(line).items() >= {"level": "error", "rig": "north"}.items()
        assert "\n" not in line
