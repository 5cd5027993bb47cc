"""Committed dumps of revision 0007, which every later release must open. They are never made anew."""

import shutil
from pathlib import Path

from rillwatch_server import open_backend, restore
from rillwatch_server._database import Epoch, Rig, User
from rillwatch_server._epochs.inputs import SiteHistory, photos_of
from rillwatch_server._epochs.readiness import queue_outdated
from tests.server.rigs import rows, work
from tests.server.web.serving import all_pages, serving


def test_an_old_dump_opens_through_the_migrations_and_its_results_still_stand(tmp_path, empty_database_url):
    backup = shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "backup")
    (backup / "secret.key").write_text("0" * 64)
    outcome = restore(backup, tmp_path / "server", database_url=empty_database_url)
    assert len(outcome.problems) == 9 + 6  # the photos and maps are not committed

    with open_backend(tmp_path / "server", database_url=empty_database_url) as backend:
        with serving(backend) as web:
            client, kinds = web.program(), ("epochs", "images", "tips", "telemetry", "visits")
            found = {kind: all_pages(client, f"/api/v1/rigs/Südhang/{kind}", kind) for kind in kinds}
            assert [one["rig"] for one in all_pages(client, "/api/v1/alerts", "alerts")] == ["Südhang"]
        assert [len(found[kind]) for kind in kinds] == [3, 9, 3, 1, 1]
        assert [(one["status"], one["mean_change"]) for one in found["epochs"]] == [
            ("ok", None),
            ("ok", -0.002),
            ("queued", None),
        ]
        assert [(one["usable"], one["flags"]) for one in found["epochs"]] == [
            (True, []),
            (True, []),
            (False, []),
        ]
        assert [epoch.is_reference for epoch in rows(backend, Epoch)] == [True, False, False]
        assert [user.role for user in rows(backend, User)] == ["technician"]

        with backend.transaction() as session:  # an upgrade alone makes no result stale
            queue_outdated(session, session.get(Rig, 1), backend.now())
        assert [epoch.status for epoch in rows(backend, Epoch)] == ["ok", "ok", "queued"]
        assert work(backend) == [found["epochs"][2]["trigger"]]


def test_dated_site_versions_become_a_history_and_no_epochs_inputs_change(tmp_path, empty_database_url):
    """Two surveys of which the earlier overrode the later, a lens with a tape's length, and a lost camera."""
    backup = shutil.copytree(Path(__file__).with_name("dated1"), tmp_path / "backup")
    (backup / "secret.key").write_text("0" * 64)
    restore(backup, tmp_path / "server", database_url=empty_database_url)
    with open_backend(tmp_path / "server", database_url=empty_database_url) as backend:
        with backend.transaction() as session:
            history = SiteHistory(session, rig := session.get(Rig, 1))
            sites = [
                history.inputs(e.time, photos_of(session, e)).site.at(e.time) for e in rows(backend, Epoch)
            ]
            assert queue_outdated(session, rig, backend.now()) == []
            assert [change.time.day for change in history.site.changes] == [3, 4, 6]
        assert [site.targets[0].position[2] for site in sites] == [0, 0, 0.02, 0.02, 0.02, 0.02]
        assert [site.lenses["cam1"].f for site in sites] == [50, 50, 50, 55, 55, 55]
        assert [(len(site.lenses), len(site.constraints), len(site.marks)) for site in sites] == [
            *[(3, 0, 0), (3, 0, 1), (3, 0, 0)],
            *[(3, 1, 0), (3, 1, 0), (2, 1, 0)],
        ]
        with serving(backend) as web:
            admin, viewer = web.person("admin"), web.program()
            assert "older engine" in admin.get("/").text and "6 results" in admin.get("/older-results").text
            assert viewer.get("/api/v1/older-results").json()["rigs"] == {"north": 6}
            assert (viewer.post("/api/v1/older-results").status_code, work(backend)) == (403, [])
            admin.post("/older-results", data={"rig": "north"})
            assert len(work(backend)) == 6 and "older engine" not in admin.get("/").text
