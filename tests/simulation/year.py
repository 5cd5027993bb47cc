"""The faults of `faults`, the rarer ones that a year brings, and the alert that each must raise."""

from collections import Counter
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from functools import partial, wraps

from sqlalchemy import select

import rillwatch_protocol as protocol
from rillwatch_server._database import Epoch, Rig
from rillwatch_server._epochs.measuring import MOST_CRASHES, record_crash
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._ingest.handler import Ingest
from tests.server.disks import read_only, unmounted
from tests.server.rigs import next_claim
from tests.simulation import faults, office
from tests.simulation.audit import audit, live_through
from tests.simulation.faults import HOUR
from tests.simulation.hardware import DAY
from tests.simulation.server import database_away
from tests.simulation.watch import Watch, can_listen, has_server, hears_it_alone, hears_station
from tests.simulation.weather import storm
from tests.simulation.world import START

# A quiet rig is looked at this often, so an alert is due that much later than in the field.
STRIDE_S = 1800
OPTIONS = {
    "backup_timers": True,
    "limits": {"telemetry_s": 2 * HOUR},
    "capture": {"poll_s": HOUR},
    "schedule": {"least_interval_s": 600},
    "tillage": tuple(datetime.fromtimestamp(START + day * DAY, UTC) for day in range(14, 366, 14)),
}
_SOON_S = 2 * STRIDE_S + 300  # a step to notice, and one to report
_CAMERA_S = HOUR + _SOON_S + 900  # after the next look at the cards, and every remedy
_REPORTED_S = 2 * HOUR + STRIDE_S  # what only the next regular report shows
_PAGE = 4096
_CARD_PHOTOS, _FULL_CARD = 200, 9999


def _on_camera(fault, name, is_broken):
    def strike(world, seconds):
        camera = world.rng.choice(world.cameras)
        fault(world, seconds, camera)
        if is_broken(camera):
            world.watch.expect(name, "camera", lambda: is_broken(camera), _CAMERA_S, subject=camera.name)

    return wraps(fault)(strike)


def _needing(fault, kind, is_broken, within_s=_SOON_S, is_visible=hears_it_alone):
    def strike(world, seconds):
        fault(world, seconds)
        name = fault.__name__.replace("_", " ")
        world.watch.expect(name, kind, partial(is_broken, world), within_s, is_visible)

    return wraps(fault)(strike)


def _in_turn(is_ready):
    """A fault that cannot strike now waits until it can."""

    def decorate(fault):
        @wraps(fault)
        def strike(world, seconds):
            if is_ready(world):
                fault(world, seconds)
            else:
                world.after(STRIDE_S, partial(strike, world, seconds))

        return strike

    return decorate


def _is_server_well(world):
    return world.network.has_server and world.server_fault is None


def _break_server(world, seconds, name, trouble):
    stack = world.cleanup.enter_context(ExitStack())
    stack.enter_context(trouble)
    stack.callback(setattr, world, "server_fault", None)
    world.server_fault = name
    world.after(seconds, stack.close)


def lock_up_camera(world, seconds):
    world.rng.choice(world.cameras).locked_up = True


def cut_controller_power(world, seconds):
    """The rain of this time is counted by nobody."""
    (board := world.board).switch_off()
    world.after(seconds, lambda: board is world.board and not board.powered and world.reset_board("power on"))


def replace_controller(world, seconds):
    world.replace_board(world.new_board())


def replace_spool(world, seconds):
    world.replace_spool()
    faults.cut_pi_power(world, seconds)


def corrupt_spool(world, seconds):
    def some_pages(size):
        first = world.rng.choice([0, world.rng.randrange(max(size // _PAGE, 1))])
        return slice(first * _PAGE, (first + world.rng.randint(1, 8)) * _PAGE)

    world.damage_spool(some_pages)
    faults.cut_pi_power(world, seconds)


@_in_turn(lambda world: world.twin is None)
def start_second_station(world, seconds):
    world.start_twin()
    twin = world.twin
    world.after(seconds, world.stop_twin)
    world.watch.expect(
        "start second station", "two stations", lambda: world.twin is twin, _REPORTED_S, hears_station
    )


@_in_turn(lambda world: _is_server_well(world) and not (world.awaits_restore or world.is_on_call))
def restore_backup(world, seconds):
    """The backup is so many seconds old."""

    @_in_turn(_is_server_well)
    def restore(world, _):
        world.restore()
        world.awaits_restore = False

    world.back_up()
    world.awaits_restore = True
    world.after(seconds, partial(restore, world, 0))


@_in_turn(_is_server_well)
def unmount_store(world, seconds):
    world.backend.store.probe()  # as `serve` does at its start
    _break_server(world, seconds, "store", unmounted(world.backend.folder.store))
    world.watch.expect("unmount store", "store", lambda: world.server_fault == "store", 0, has_server)


@_in_turn(_is_server_well)
def make_store_read_only(world, seconds):
    _break_server(world, seconds, "store", read_only(world.backend.folder.store))
    world.watch.expect("make store read only", "store", lambda: world.server_fault == "store", 0, has_server)


@_in_turn(_is_server_well)
def stop_database(world, seconds):
    _break_server(world, seconds, "database", database_away(world.backend))


@_in_turn(hears_it_alone)
def report_from_the_future(world, seconds):
    with world.backend.transaction() as session:
        topics = protocol.Topics(session.get_one(Rig, world.rig_id).broker_user)
    time = world.backend.now() + timedelta(days=world.rng.uniform(1, 4000))
    batch = protocol.Batch(records=(protocol.Telemetry(id=f"future-{time:%s}", time=time),))
    Ingest(world.backend).handle(topics.messages, protocol.encode(batch))
    world.watch.check("report from the future", "rejects")


def _reference(world):
    newest = select(Epoch).where(Epoch.status == "ok", Epoch.reference_key.is_(None))
    with world.backend.transaction() as session:
        return session.scalar(newest.order_by(Epoch.time.desc()).limit(1))


@_in_turn(lambda world: _is_server_well(world) and hears_it_alone(world) and world.agent.uplink.is_up)
def kill_engine(world, seconds):
    """Again and again, while a good reference is measured again. Then a person has it measured once more."""
    backend = world.backend

    def again():
        with backend.transaction() as session:
            measure_again(session, session.get_one(Epoch, before.id), backend.now())

    world.watch.measure()
    if (before := _reference(world)) is None:
        world.after(6 * HOUR, partial(kill_engine, world, seconds))
        return
    again()
    for _ in range(MOST_CRASHES):
        claim = next_claim(backend)
        with backend.transaction() as session:
            record_crash(session, claim, "it was killed.", backend.now())
    if (after := _reference(world)) is None or after.result_key != before.result_key:
        world.watch.faults.append(f"the result of {before.record_id} fell with the engine")
    world.watch.check("kill engine", "set aside")
    again()


def _in_session(kind):
    """A station that runs so for a while. Neither kind reads an EOS's clock at each visit."""

    @_in_turn(lambda world: not world.clockless or world.clockless[-1][1] < world.now)
    def strike(world, seconds):
        world.set_session(kind)
        world.clockless.append((world.now, world.now + seconds))
        world.after(seconds, partial(world.set_session, "reopen"))

    strike.__name__ = f"{kind}_session"
    return strike


def put_in_full_card(world, seconds):
    """In a shower. Its old photos are not sent, as the disk is full until they are deleted."""
    camera = world.rng.choice(world.cameras)
    folder, asked = f"{camera.store}/DCIM/099CANON", camera.asked["described"]
    old = {f"{folder}/OLD_{n:04d}.JPG": (b"o", START - 1e7 + 60 * n) for n in range(_FULL_CARD)}
    camera.card |= old
    world.has_old_card, latest = True, world.now + 2 * DAY
    storm(world, world.now, 12, seconds / 20)

    def clear():
        if (described := camera.asked["described"] - asked) < _FULL_CARD and world.now < latest:
            world.after(HOUR, clear)  # another fault keeps the station from the card
            return
        world.watch.demand(
            _FULL_CARD <= described < 2 * _FULL_CARD, f"a full card cost {described} questions"
        )
        world.watch.figures["files of the full card asked about"] += described
        for path in old:
            del camera.card[path]
        camera.enumerate()
        world.has_old_card = False

    world.after(seconds, clear)


def _is_silent(world):
    return world.twin is None and (world.agent is None or world.network.line != "open")


def _is_clock_wrong(world):
    return not world.clock.has_ntp and abs(world.clock.error) > 130


def _is_board_silent(world):
    return not (world.board.plugged and world.board.powered)


_WATCHED = {
    faults.cut_pi_power: _needing(faults.cut_pi_power, "silent", _is_silent, 900, can_listen),
    faults.cut_link: _needing(faults.cut_link, "silent", _is_silent, 900, can_listen),
    faults.kill_broker: _needing(
        faults.kill_broker, "broker", lambda w: not w.network.has_broker, 60, has_server
    ),
    faults.hang_camera: _on_camera(faults.hang_camera, "hang camera", lambda one: one.hung == "person"),
    faults.unplug_camera: _on_camera(faults.unplug_camera, "unplug camera", lambda one: not one.plugged),
    faults.kill_camera: _on_camera(faults.kill_camera, "kill camera", lambda one: not one.alive),
    faults.switch_on_wifi: _on_camera(faults.switch_on_wifi, "switch on wifi", lambda one: one.wifi),
    faults.unplug_controller: _needing(faults.unplug_controller, "controller", _is_board_silent),
    faults.jump_pi_clock: _needing(faults.jump_pi_clock, "clock", _is_clock_wrong, _REPORTED_S),
    faults.fill_disk: _needing(faults.fill_disk, "disk", lambda world: world.disk_free < 1e9, _REPORTED_S),
}
# Each with how often it happens, and the longest that it lasts.
FAULTS = {_WATCHED.get(fault, fault): figures for fault, figures in faults.FAULTS.items()} | {
    lock_up_camera: (0.4, 0),
    _needing(cut_controller_power, "controller", _is_board_silent): (0.5, 10 * HOUR),
    replace_controller: (0.04, 0),
    replace_spool: (0.03, 20 * HOUR),
    corrupt_spool: (0.04, 10 * HOUR),
    start_second_station: (0.25, 2 * DAY),
    restore_backup: (0.06, 10 * DAY),
    unmount_store: (0.3, 10 * HOUR),
    make_store_read_only: (0.3, 10 * HOUR),
    stop_database: (0.5, 3 * HOUR),
    report_from_the_future: (0.3, 0),
    kill_engine: (0.06, 0),
}


def _is_office_calm(world):
    return _is_server_well(world) and not world.awaits_restore


_at_the_server = _in_turn(_is_office_calm)
# These come on top, each so many times a year and at least once.
_YEARLY = {
    _at_the_server(office.renew_certificate): (6, 0),
    _in_turn(lambda world: _is_office_calm(world) and not world.is_on_call)(office.fail_recipient): (
        12,
        5 * HOUR,
    ),
    office.publish_retained: (6, 0),
    _at_the_server(office.queue_again): (4, 0),
    _at_the_server(office.sign_in): (8, 0),
    _in_session("held"): (6, 10 * DAY),
    _in_session("files"): (6, 10 * DAY),
}
KINDS = len(FAULTS) + len(_YEARLY)


def _plan_yearly(world, days, has_full_card):
    """The full card comes last, since it slows every later step."""
    planned, end = Counter(), world.now + days * DAY
    for fault, (times, longest) in _YEARLY.items():
        for _ in range(max(round(times * days / 365), 1)):
            start = world.rng.uniform(world.now, end)
            planned += faults.plan(world, fault, start, min(longest * world.rng.uniform(0.3, 1), end - start))
    if has_full_card:
        planned += faults.plan(world, put_in_full_card, end - 4 * HOUR, 3 * HOUR)
    return planned


def live_and_audit(world, days, storms, count, most_tips=200, has_full_card=True):
    """The faults that were planned, by kind, and what the audit and the watch for alerts found."""
    for camera in world.cameras:
        camera.card_bytes = _CARD_PHOTOS * camera.photo_bytes
    world.watch = watch = Watch(world)
    world.after_stride, world.idle_step_s = watch.step, STRIDE_S
    world.every(DAY, watch.measure)
    planned = live_through(
        world,
        days,
        storms,
        count,
        most_tips,
        FAULTS,
        lambda: (
            world.server_fault or world.awaits_restore or world.twin or world.is_on_call or world.has_old_card
        ),
        partial(_plan_yearly, world, days, has_full_card),
    )
    found = audit(world)
    found.faults += watch.faults
    found.figures.update(watch.figures)
    found.faults += [
        f"the card of {one.name} is full" for one in world.cameras if one.free_bytes < one.card_bytes / 8
    ]
    return planned, found
