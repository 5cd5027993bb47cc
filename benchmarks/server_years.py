"""How quickly pages and API lists answer with years of many rigs, beside a tenth of those years.

A rig's year is a report every five minutes, a daily epoch, and 700 mm of rain at an epoch of five photos for
each tip. Only the first and the last 40 days, which are those that get read, carry their JSON documents.
Run from the repository's root: python -m benchmarks.server_years [--rigs 30] [--years 10] [--requests 60]
"""

import argparse
import statistics
import tempfile
import time
from contextlib import ExitStack
from datetime import timedelta
from pathlib import Path

from sqlalchemy import select, text

from rillwatch_server import open_backend
from rillwatch_server._database import Alert, Epoch, Photo, Rig, Telemetry, Tip
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._rigs.register import create_rig
from rillwatch_server._rigs.sites import current_site
from tests.server.fixtures import Clock
from tests.server.rigs import rows
from tests.server.web.measured import measured_rig
from tests.server.web.serving import open_alert, serving

LISTS = "epochs", "images", "tips", "telemetry"
PATHS = [
    *("/", "/alerts", "/alerts?closed=true", "/api/v1/rigs", "/api/v1/alerts", "/api/v1/metrics"),
    *(f"/rigs/{{rig}}{page}" for page in ("", "/epochs", "/epochs/{epoch}", "/map", "/setup", "/exports")),
    *(f"/api/v1/rigs/{{rig}}/{name}{order}" for name in LISTS for order in ("", "?order=newest")),
]
MOST_MS, MOST_RATIO = 200, 2
# Seventy tips five minutes apart, once a week. All that follows is in the order of time, as it would arrive.
_MOMENTS = """
CREATE TEMPORARY TABLE moments AS
SELECT row_number() OVER (ORDER BY at) AS n, at, rain, day < 40 OR day >= :days - 40 AS is_read FROM (
    SELECT :now - day * interval '1 day' - tip * interval '5 minutes' AS at, tip > 0 AS rain, day
    FROM generate_series(0, :days - 1) day, generate_series(0, 70) tip WHERE tip = 0 OR day % 7 = 1
) all_of_them"""
_RIGS = "rigs r WHERE r.name <> 'model'"


def multiply(session, table, model_id, source, columns, **values):
    """Copies of one row, but for `columns`. Its indexes are built afterwards, which is quicker."""
    names = [column.name for column in table.__table__.columns if column.name != "id"]
    chosen = ", ".join(columns.get(name, f"t.{name}") for name in names)
    indexes = table.__table__.indexes
    for index in indexes:
        index.drop(session.connection())
    statement = (
        f"INSERT INTO {table.__tablename__} ({', '.join(names)}) SELECT {chosen} "
        f"FROM {table.__tablename__} t, {source} AND t.id = {model_id} ORDER BY at"
    )
    session.execute(text("SET LOCAL session_replication_role = replica; SET LOCAL work_mem = '500MB'"))
    session.execute(text(statement), values)
    for index in indexes:
        index.create(session.connection())


def fill(backend, clock, folder, rigs, days):
    model = measured_rig(backend, clock, folder, "model").rig
    open_alert(backend, model, closed_at=clock())
    epoch, photo, tip, report, alert = (
        rows(backend, table)[-1].id for table in (Epoch, Photo, Tip, Telemetry, Alert)
    )
    span, own = {"now": clock(), "days": days}, {"rig_id": "r.id", "time": "at", "record_id": "'r' || n"}
    with backend.transaction() as session:
        model = session.get(Rig, model.id)
        for number in range(rigs):
            rig = create_rig(backend, session, f"rig{number}", current_site(session, model), "bench")
            rig.report, rig.report_time, rig.last_heard = model.report, model.report_time, model.last_heard
        session.flush()
        session.execute(text(_MOMENTS), span)
        session.execute(text("ANALYZE moments, rigs"))
        kinds = {
            "kind": "CASE WHEN rain THEN 'rain' ELSE 'daily' END",
            "result": "CASE WHEN is_read THEN t.result END",
        }
        multiply(session, Epoch, epoch, f"moments, {_RIGS}", own | kinds)
        first = "SELECT DISTINCT ON (rig_id) id FROM epochs ORDER BY rig_id, time"
        session.execute(
            text(f"UPDATE epochs SET reference_id = NULL, reference_key = NULL WHERE id IN ({first})")
        )
        cameras = {"record_id": "n || '-' || c", "trigger_id": "'r' || n", "camera": "'cam' || c"}
        multiply(session, Photo, photo, f"moments, generate_series(1, 5) c, {_RIGS}", own | cameras)
        multiply(session, Tip, tip, f"moments, {_RIGS} AND rain", own)
        reports = "(SELECT n, :now - n * interval '5 minutes' AS at FROM generate_series(0, :days * 288) n) m"
        kept = {"report": "CASE WHEN n < 40 * 288 OR n > (:days - 40) * 288 THEN t.report END"}
        multiply(session, Telemetry, report, f"{reports}, {_RIGS}", own | kept, **span)
        past = dict.fromkeys(("since", "opened_at", "closed_at"), "at") | {"rig_id": "r.id"}
        multiply(session, Alert, alert, f"moments, {_RIGS} AND n % 80 = 0", past)
    with backend.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text("VACUUM ANALYZE"))
        connection.execute(text("CHECKPOINT"))


def places(backend):
    """For each rig, what the paths leave open."""
    latest = select(Epoch.id).where(Epoch.rig_id == Rig.id).order_by(Epoch.time.desc()).limit(1)
    with backend.transaction() as session:
        found = session.execute(select(Rig.name, latest.scalar_subquery()).where(Rig.name != "model"))
        return [{"rig": name, "epoch": epoch} for name, epoch in found]


def milliseconds(action, *arguments):
    began = time.perf_counter()
    action(*arguments)
    return (time.perf_counter() - began) * 1000


def main(folder, options):
    with ExitStack() as stack:
        servers = []
        for name, days in [("tenth", round(options.years * 36.5)), ("whole", round(options.years * 365))]:
            clock = Clock()
            backend = stack.enter_context(open_backend(folder / name, clock=clock))
            fill(backend, clock, folder / f"{name}-results", options.rigs, days)
            clock.now += timedelta(minutes=1)
            client = stack.enter_context(serving(backend)).person("technician")
            servers.append((lambda path, client=client: client.get(path).raise_for_status(), places(backend)))
        with backend.transaction() as session:
            print(
                *(
                    f"{session.query(table).count()} {table.__tablename__}"
                    for table in (Epoch, Photo, Tip, Telemetry)
                ),
                sep=", ",
            )
        print("95th percentile in ms: a tenth, the whole, and their ratio")
        met = True
        for path in PATHS:
            times = [[], []]
            for turn in range(options.requests + 1):  # the first loads templates and libraries
                for (get, rigs), own in zip(servers, times, strict=True):
                    own.append(milliseconds(get, path.format(**rigs[turn % len(rigs)])))
            tenth, whole = (statistics.quantiles(own[1:], n=20, method="inclusive")[-1] for own in times)
            met &= (fits := whole <= MOST_MS and whole <= MOST_RATIO * tenth)
            print(
                f"{tenth:6.0f} {whole:6.0f} {whole / tenth:5.2f}  {path}{'' if fits else '  TOO SLOW'}",
                flush=True,
            )
        print(f"a health sweep: {milliseconds(sweep_health, backend) / (options.rigs + 1):.0f} ms a rig")
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=30)
    parser.add_argument("--years", type=float, default=10)
    parser.add_argument("--requests", type=int, default=60)
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(0 if main(Path(scratch), parser.parse_args()) else 1)
