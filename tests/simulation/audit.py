"""Compares what the server holds with what truly happened."""

import hashlib
import math
from bisect import bisect_left
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import undefer

from rillwatch_server._database import Epoch, Gap, Photo, Rig, Tip
from rillwatch_server._database.records import SECOND_STATION
from rillwatch_server._rigs.weather import rain_of
from rillwatch_server._store.files import photo_key
from tests.simulation.faults import FAULTS, plan_faults
from tests.simulation.hardware import DAY
from tests.simulation.weather import plan_storms
from tests.simulation.world import START, ZONE

# Clocks of whole seconds, read through one another.
TIME_ERROR_S = 5


@dataclass
class Audit:
    figures: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)


def stored(world, table):
    """The rig's rows of one of the server's tables, oldest first."""
    with world.backend.transaction() as session:
        rows = select(table).options(undefer("*")).where(table.rig_id == world.rig_id)
        return session.scalars(rows.order_by(table.time, table.id)).all()


def live_through(
    world, days, storms, faults, most_tips=140, kinds=FAULTS, is_troubled=lambda: False, plan_more=Counter
):
    """Lets the days pass with their storms and faults, then a calm one. Returns the faults by kind."""
    planned = (
        plan_faults(world, days, faults, plan_storms(world, days, storms, most_tips), kinds) + plan_more()
    )
    world.run(days * DAY + 600)
    while is_troubled():  # by a fault that had to wait its turn
        world.run(DAY)
    world.settle()
    # Backup-timer shots are judged only when their day is over.
    world.run((2 * 3600 - world.now) % DAY)
    world.settle()
    return planned


def audit(world):
    found = Audit()
    _audit_tips(world, found)
    _audit_gaps(world, found)
    _audit_photos(world, found)
    _audit_stations(world, found)
    found.faults += [f"the agent met an error: {error}" for error in world.errors]
    return found


def rain_record(world):
    """The rain as pages and analyses get it."""
    with world.backend.transaction() as session:
        return rain_of(session, session.get_one(Rig, world.rig_id))


def _audit_tips(world, found):
    """Each tip counts as rain once, at its time or marked uncertain, or else fell in a gap."""
    rain, by_count = rain_record(world), defaultdict(list)
    with world.backend.transaction() as session:
        counting = set(session.scalars(select(Tip.id).where(Tip.is_rain() | (Tip.suspect == "rate"))))
    for tip in stored(world, Tip):
        by_count[tip.counter, tip.count] += [tip] if tip.id in counting else []
    gaps = [(start.timestamp() - TIME_ERROR_S, end.timestamp() + TIME_ERROR_S) for start, end in rain.gaps]
    figures = Counter({"tips": len(world.tips), "tips of uncertain time": 0, "tips only in a gap": 0})
    for time, keys in zip(world.tips, world.counted, strict=True):
        tips = [tip for key in keys for tip in by_count.pop(key, ())]
        is_in_gap = any(start <= time <= end for start, end in gaps)
        if not tips and is_in_gap:
            figures["tips only in a gap"] += 1
        elif len(tips) != 1:
            found.faults.append(f"the tip {keys} at {time:.0f} is stored {len(tips)} times")
        elif tips[0].time_uncertain:
            figures["tips of uncertain time"] += 1
        elif abs(error := tips[0].time.timestamp() - time) > TIME_ERROR_S:
            found.faults.append(
                f"the tip {keys} at {time:.0f} is {error:.0f} s off, and not marked uncertain"
            )
    found.faults += [f"the tip {key} never fell" for key, tips in by_count.items() if tips]
    found.figures.update(figures)
    found.figures["hours in gaps"] = round(
        sum((end - start).total_seconds() for start, end in rain.gaps) / 3600
    )


def _audit_gaps(world, found):
    gaps = stored(world, Gap)
    spans = [(gap.time.timestamp() - TIME_ERROR_S, gap.end.timestamp() + TIME_ERROR_S) for gap in gaps]
    for gap, (start, end) in zip(gaps, spans, strict=True):
        if start < START - 60 or end > world.now + 60:
            found.faults.append(f"{gap.record_id} is dated {gap.time} to {gap.end}")
    uncovered = [time for time in world.resets if not any(start <= time <= end for start, end in spans)]
    if len(uncovered) > sum(gap.time_uncertain for gap in gaps):
        found.faults.append(f"the resets at {uncovered} lie in no gap")


def _audit_photos(world, found):
    taken = {one.sha256: one for camera in world.cameras for one in camera.taken}
    photos, epochs = stored(world, Photo), {epoch.record_id: epoch for epoch in stored(world, Epoch)}
    counts = Counter(photo.sha256 for photo in photos if photo.stored and _is_intact(world, photo))
    found.faults += [f"{one} is stored {counts[key]} times" for key, one in taken.items() if counts[key] != 1]
    shared_days = {_day(one.time) for one in taken.values() if one.pulse is not None}
    epochs_of_pulse, pulses_of_epoch = defaultdict(set), defaultdict(set)
    for photo in photos:
        one, epoch = taken[photo.sha256], epochs.get(photo.trigger_id)
        if (photo.camera, f"/{photo.name}") != (one.camera, one.path):
            found.faults.append(f"{one} is stored as {photo.camera} {photo.name}")
        if one.pulse is None:
            wanted = None if _day(one.time) in shared_days else "backup"
            if wanted and not epoch and photo.time_uncertain and _is_undatable(world, one):
                found.figures["photos that no clock can place"] += 1
            elif (epoch and epoch.kind) != wanted:
                found.faults.append(f"the backup shot {one} is in {photo.trigger_id}")
        elif epoch is None and one.pulse in world.forgotten:
            found.figures["photos whose trigger was lost"] += 1
        elif epoch is None and _cannot_be_placed(world, one, photo):
            found.figures["photos that no clock can place"] += 1
        elif epoch is None:
            found.faults.append(f"{one} is in no epoch")
        else:
            epochs_of_pulse[one.pulse].add(epoch.record_id)
            pulses_of_epoch[epoch.record_id].add(one.pulse)
            if not epoch.time_uncertain and abs(error := epoch.time.timestamp() - one.time) > TIME_ERROR_S:
                found.faults.append(f"{one} is in {epoch.record_id}, which is {error:.0f} s off")
    found.faults += [
        f"pulse {key} made the epochs {ids}" for key, ids in epochs_of_pulse.items() if len(ids) > 1
    ]
    found.faults += [f"{key} mixes the pulses {ids}" for key, ids in pulses_of_epoch.items() if len(ids) > 1]
    found.figures.update({"photos": len(taken), "pulses": len(world.pulses)})
    found.figures.update(f"{epoch.kind} epochs" for epoch in epochs.values())


def _unseen_span(world, time):
    """From when the server last had everything before this time, until it next had."""
    index = bisect_left(world.arrivals, time)
    bounds = [-math.inf, *world.arrivals, math.inf]
    return bounds[index], bounds[index + 1]


def _changes(world, times, time):
    start, end = _unseen_span(world, time)
    return sum(start <= one <= end for one in times)


def _is_undatable(world, one):
    """A station can follow one change of a camera's clock between two readings, and none without them."""
    camera = next(camera for camera in world.cameras if camera.name == one.camera)
    start, end = _unseen_span(world, one.time)
    is_read = not any(since <= end and start <= until for since, until in world.clockless)
    return _changes(world, camera.misdated, one.time) > is_read


def _cannot_be_placed(world, one, photo):
    """Its own time is lost and it says so, or its trigger's is, and fewer than three cameras can show it."""
    if photo.time_uncertain and _is_undatable(world, one):
        return True
    witnesses = [
        camera
        for camera in world.cameras
        if any(other.pulse == one.pulse for other in camera.taken)
        and not _changes(world, camera.misdated, one.time)
    ]
    return _changes(world, world.board_misdated, one.time) > 0 and len(witnesses) < min(3, len(world.cameras))


def _audit_stations(world, found):
    """Only a second station's epochs are marked so. Which one that is, is open while the first is new."""
    for epoch in stored(world, Epoch):
        start, time = world.twins.get(epoch.record_id.split("-")[1]), epoch.time.timestamp()
        is_marked = epoch.kind.endswith(SECOND_STATION)
        if is_marked != (start is not None) and not _changes(world, world.losses, time):
            found.faults.append(f"{epoch.record_id} at {time:.0f} is of the kind '{epoch.kind}'")


def _is_intact(world, photo):
    with world.backend.store.open(photo_key(photo.sha256)) as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == photo.sha256


def _day(seconds):
    return datetime.fromtimestamp(seconds, ZoneInfo(ZONE)).date()
