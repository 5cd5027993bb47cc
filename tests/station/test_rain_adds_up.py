"""A restored server, a lost spool and a second station neither make rain up nor call it dry."""

import json
import shutil

import pytest

from rillwatch_server import verify
from rillwatch_server._database import Alert, Gap, Photo, Telemetry, Tip
from rillwatch_server._health.sweep import sweep_health
from rillwatch_station import read_settings
from tests.server.rigs import open_causes, rows
from tests.simulation import faults
from tests.simulation.audit import rain_record, stored
from tests.station.stories import HOUR, assert_all_is_stored, rain, report

NO_SHOTS = {"every_tips": 0, "after_rain_s": 0, "daily": []}


@pytest.fixture
def gauge(make_world):
    """A rig that only counts."""
    return make_world(cameras=1, schedule=NO_SHOTS)


def unwatched_rain(world, tips):
    for _ in range(tips):
        world.clock.true += 20
        world.tip()


def as_released(world):
    """What the first agent sent: no marks, and reports that name neither run nor counter."""

    def strip(topic, payload):
        if topic.endswith("chunk"):
            return [payload]
        message = json.loads(payload)
        message.pop("mark", None)
        for record in message.get("records", ()):
            record.pop("run", None)
            for name in ("counter", "tip_mm", "logged_since"):
                record.get("controller", {}).pop(name, None)
        return [json.dumps(message).encode()]

    world.network.meddle = strip


def alerts(world):
    sweep_health(world.backend)
    return {kind for kind, _ in open_causes(world.backend)}


def test_a_restored_server_gets_the_storm_again_though_the_cards_are_empty(world):
    rain(world, 1)
    world.back_up()
    rain(world, 3)
    world.reset_board("brown-out")
    world.settle()
    before = [len(stored(world, table)) for table in (Tip, Gap, Photo, Telemetry)]
    for camera in world.cameras:
        camera.card.clear()
    world.restore()
    assert len(stored(world, Tip)) == 1
    world.network.sent = []
    world.run(60)
    assert_all_is_stored(world)
    assert [len(stored(world, table)) for table in (Tip, Gap, Photo, Telemetry)] == before
    assert not any(tip.time_uncertain for tip in stored(world, Tip))
    assert sum(topic.endswith("chunk") for topic, _ in world.network.sent) == 12, "only what it lacks"


def test_a_second_station_that_asks_first_does_not_hide_a_restore(world):
    world.back_up()
    rain(world, 2)
    world.start_twin()
    world.settle()
    world.stop_agent()
    world.restore()
    world.run(HOUR)
    world.stop_twin()
    world.start_agent()
    world.run(120)
    assert len(stored(world, Photo)) == sum(len(camera.taken) for camera in world.cameras) > 0


def test_a_station_that_sends_before_it_asks_does_not_hide_the_loss(gauge):
    gauge.back_up()
    gauge.run(60)
    rain(gauge, 3, gap_s=1)
    gauge.restore()
    rain(gauge, 2, gap_s=1)
    assert (rain_record(gauge).total_mm, len(rain_record(gauge).gaps)) == (pytest.approx(1.0), 1)
    gauge.run(60)
    assert [tip.time_uncertain for tip in stored(gauge, Tip)] == [False] * 5
    assert stored(gauge, Gap) == []


def test_kept_photos_give_way_and_then_come_from_the_cards_or_raise_an_alert(world):
    world.back_up()
    rain(world, 1)
    kept = world.agent.spool.folder / "kept"
    assert len(list(kept.iterdir())) == 4
    faults.fill_disk(world, 100)
    world.run(70)
    assert not list(kept.iterdir())
    world.cameras[0].card.clear()
    world.run(HOUR)
    world.restore()
    world.run(HOUR + 60)
    assert [photo.camera for photo in stored(world, Photo) if not photo.stored] == ["cam1"]
    assert "on a card: 1." in report(world).problems[0]
    assert "station" in alerts(world)


def test_kept_photos_stay_within_spool_mb(make_world):
    world = make_world(cameras=1, limits={"spool_mb": 0.01})
    rain(world, 6)
    assert_all_is_stored(world)
    assert len(list((world.agent.spool.folder / "kept").iterdir())) == 3


def test_a_photo_that_the_backup_has_lost_is_sent_again(world):
    rain(world, 1)
    world.run(HOUR)
    world.back_up()
    next(path for path in (world.folder / "backup/store/photos").rglob("*") if path.is_file()).unlink()
    world.restore()
    assert len(verify(world.backend).problems) == 1
    world.run(60)
    assert_all_is_stored(world)


def test_a_spool_that_moves_to_another_rig_takes_no_delivered_rain_along(gauge):
    rain(gauge, 2)
    spool = gauge.agent.spool
    spool.belong_to("another")
    assert spool.rewind(0) == (0, 0)


def test_a_restore_leaves_a_gap_for_an_agent_that_keeps_nothing(make_world):
    world = make_world(as_released, cameras=1, schedule=NO_SHOTS)
    world.back_up()
    began = world.now
    rain(world, 5)
    world.restore()
    [gap] = stored(world, Gap)
    assert gap.cause == "server restored" and gap.time.timestamp() <= began < gap.end.timestamp()
    rain(world, 1)
    assert rain_record(world).total_mm == pytest.approx(1.2)


@pytest.mark.parametrize("agent", ["present", "released"])
@pytest.mark.parametrize("loss", ["replaced", "corrupt"])
def test_the_jump_in_the_count_after_a_lost_spool_is_a_gap_that_keeps_its_tips(make_world, loss, agent):
    world = make_world(as_released if agent == "released" else lambda _: None, cameras=1, schedule=NO_SHOTS)
    rain(world, 2 * (loss == "corrupt"))
    world.run(HOUR)
    began = world.now
    world.replace_spool() if loss == "replaced" else world.damage_spool(lambda size: slice(0, 100))
    unwatched_rain(world, 400)
    world.start_agent()
    world.run(60)
    assert_all_is_stored(world)
    assert rain_record(world).total_mm == pytest.approx(0.2 * len(world.tips))
    [gap] = [gap for gap in stored(world, Gap) if gap.untimed_tips]
    assert (gap.cause, gap.untimed_tips) == ("tips missing", 400 - 155)
    assert began - HOUR < gap.time.timestamp() <= began + 20
    assert gap.end.timestamp() == pytest.approx(world.tips[-155], abs=2)
    assert "two stations" not in alerts(world)


def test_a_storm_that_has_left_the_controllers_log_shows_in_its_count(gauge):
    gauge.replace_spool()
    unwatched_rain(gauge, 10)
    for _ in range(155):
        gauge.clock.true += 20
        gauge.reset_board("reset pin")
    gauge.start_agent()
    gauge.run(60)
    assert rain_record(gauge).total_mm == pytest.approx(2.0)


def test_the_time_between_two_whole_stations_is_a_gap_and_bench_tips_are_no_rain(gauge):
    spare = gauge.new_board(wired=False)
    gauge.run(60)
    spare.tip()
    spare.switch_off()
    gauge.run(2 * HOUR)
    gauge.replace_spool()
    gauge.board.switch_off()
    unwatched_rain(gauge, 5)
    gauge.replace_board(spare)
    gauge.start_agent()
    gauge.run(60)
    rain(gauge, 2)
    assert_all_is_stored(gauge)
    assert [tip.suspect for tip in stored(gauge, Tip)] == ["second gauge", None, None]
    assert "two stations" not in alerts(gauge)


def test_boards_that_take_turns_each_count_in_their_own_time(gauge):
    first = gauge.board
    for board in (gauge.new_board(), first):
        rain(gauge, 2)
        gauge.run(3 * HOUR)
        gauge.replace_board(board)
        gauge.run(120)
    rain(gauge, 2)
    assert_all_is_stored(gauge)
    assert rain_record(gauge).total_mm == pytest.approx(1.2)
    assert "two stations" not in alerts(gauge)


@pytest.mark.parametrize("twin", ["new", "cloned", "released"])
def test_two_stations_with_one_settings_file_raise_an_alert_and_count_once(make_world, twin, tmp_path):
    prepare = as_released if twin == "released" else lambda _: None
    world = make_world(prepare, cameras=1, schedule=NO_SHOTS, limits={"telemetry_s": 300})
    world.stop_agent()
    clone = (
        shutil.copytree(read_settings(world.config).spool, tmp_path / "clone") if twin == "cloned" else None
    )
    world.start_agent()
    world.start_twin(clone)
    world.run(30)
    rain(world, 6)
    assert (len(stored(world, Tip)), rain_record(world).total_mm) == (12, pytest.approx(1.2))
    assert "two stations" in alerts(world)
    world.stop_twin()
    for _ in range(2):
        world.run(HOUR / 2 + 200)
        rain(world, 1)
    alerts(world)
    assert all(alert.clear_since for alert in rows(world.backend, Alert))
    assert_all_is_stored(world)


def test_a_twin_that_was_heard_while_the_first_was_not_is_set_aside_afterwards(gauge):
    gauge.stop_agent()
    gauge.start_twin()
    gauge.run(30)
    rain(gauge, 3)
    gauge.start_agent()
    gauge.run(60)
    assert_all_is_stored(gauge)
    assert rain_record(gauge).gaps == ()


def test_a_watchdog_reset_while_the_pi_is_down_is_a_gap_of_seconds(gauge):
    gauge.stop_agent()
    gauge.run(19 * HOUR)
    gauge.reset_board("watchdog")
    gauge.start_agent()
    gauge.run(60)
    [(start, end)] = rain_record(gauge).gaps
    assert (end - start).total_seconds() == 10
