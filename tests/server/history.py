"""A rig with many measured epochs, made in the database by copying one, and a count of the rows read."""

from sqlalchemy import text

from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._epochs.measuring import finish_epoch
from rillwatch_server._epochs.queue import defer_measurements, forget_job
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._epochs.site_changes import set_mark
from rillwatch_surface import EpochResult
from tests.server.rigs import next_claim, rows, work


def long_history(station, count):
    """A reference and `count` later epochs. The copies' photos have hashes of their own, and no bytes."""
    backend = station.backend
    station.fire()
    model = station.fire(time=backend.now().replace(minute=1))
    work(backend)
    later = {"time": "t.time + n * interval '5 minutes'", "record_id": "t.record_id || '-' || n"}
    own = {"trigger_id": "t.trigger_id || '-' || n", "sha256": "md5(t.sha256 || n) || md5(n::text)"}
    with backend.transaction() as session:
        for table, key, columns in ((Epoch, "record_id", later), (Photo, "trigger_id", later | own)):
            names = [column.name for column in table.__table__.columns if column.name != "id"]
            values = ", ".join(columns.get(name, f"t.{name}") for name in names)
            name = table.__tablename__
            copy = f"INSERT INTO {name} ({', '.join(names)}) SELECT {values} FROM {name} t, "
            copy += f"generate_series(1, :n - 1) n WHERE t.rig_id = :rig AND t.{key} = :model ORDER BY n"
            session.execute(text(copy), {"n": count, "rig": station.rig.id, "model": model.id})
    with backend.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text("VACUUM ANALYZE"))  # which finds the queue empty, as on any quiet day
    model_id = station.epoch(model).id
    backend.engine.dispose()  # one connection from here on, which keeps its plans for an empty queue
    for _ in range(12):
        with backend.transaction() as session:
            defer_measurements(session, [(epoch := session.get(Epoch, model_id), 0)])
            forget_job(session, epoch.job_id)
            epoch.job_id = None
    return rows(backend, Photo, Photo.trigger_id == model.id)


def rows_read(backend, action):
    """By PostgreSQL's own count, for `action(session)` in one transaction."""
    count = text("SELECT sum(seq_tup_read + coalesce(idx_tup_fetch, 0)) FROM pg_stat_xact_user_tables")
    with backend.transaction() as session:
        before = session.scalar(count)
        action(session)
        session.flush()
        return int(session.scalar(count) - before)


def costs(station, count):
    """The rows that three things read, in a history of `count` epochs."""
    backend, now, photo = station.backend, station.backend.now(), long_history(station, count)[0]

    def mark(session):
        set_mark(session, session.get(Rig, station.rig.id), photo.sha256, "1", (1.0, 2.0), "Kim", now)

    def finish():
        claim, result = next_claim(backend), EpochResult(time=now, images=(), status="ok")
        return rows_read(backend, lambda session: finish_epoch(session, claim, result, {}, None, now))

    marking, quiet = rows_read(backend, mark), finish()
    station.change(lambda session, _: measure_again(session, session.get(Epoch, 1), now))  # the reference
    return {"a mark": marking, "all again": finish(), "one result": max(quiet, finish())}
