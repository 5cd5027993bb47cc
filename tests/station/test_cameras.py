"""The agent with cameras that misbehave."""

import pytest

from rillwatch_server._database import Epoch, Photo, Tip
from tests.simulation import faults
from tests.simulation.audit import stored
from tests.simulation.hardware import DAY, Camera
from tests.station.stories import HOUR, assert_all_is_stored, order, rain, report


def test_cameras_are_known_by_serial_whatever_port_they_have(world):
    for _ in range(3):
        faults.swap_cameras(world, 0)
        rain(world, 1)
    assert_all_is_stored(world)
    assert {(photo.camera, photo.serial) for photo in stored(world, Photo)} == {
        (camera.name, camera.serial) for camera in world.cameras
    }


def test_a_strange_camera_is_reported_and_given_no_place(world):
    stranger = Camera("spare", "099900000001", world.clock, world.rng)
    stranger.shoot(world.now, None)
    world.cameras[2].alive = False
    world.bus.cameras = [*world.cameras, stranger]
    rain(world, 1, gap_s=600)
    assert report(world).unknown_serials == ("099900000001",)
    assert {photo.camera for photo in stored(world, Photo)} == {"cam1", "cam2"}


@pytest.mark.parametrize(
    ("until", "resets", "power_cuts"), [("reopen", 0, 0), ("reset", 1, 0), ("power", 1, 1)]
)
def test_a_hung_camera_gets_the_mildest_remedy_that_helps(world, until, resets, power_cuts):
    camera = world.cameras[0]
    camera.hung = until
    rain(world, 1, gap_s=600)
    assert (camera.hung, camera.usb_resets, camera.power_cuts) == (None, resets, power_cuts)
    assert [one.state for one in report(world).cameras] == ["ok"] * 3
    assert [(one.usb_resets, one.power_cuts) for one in world.cameras[1:]] == [(0, 0)] * 2
    assert_all_is_stored(world)


def test_a_hung_camera_stops_neither_the_others_nor_the_rain_log(world):
    world.cameras[0].hung = "person"
    rain(world, 1, gap_s=20)
    world.tip()
    world.run(2)
    assert len(stored(world, Tip)) == 2
    assert {photo.camera for photo in stored(world, Photo) if photo.stored} == {"cam2", "cam3"}


def test_a_camera_that_nothing_heals_is_reported_and_then_left_mostly_in_peace(world):
    camera = world.cameras[2]
    camera.hung = "person"
    rain(world, 1, gap_s=600)
    health = report(world).cameras[2]
    assert health.state == "failed"
    assert health.fault.startswith("cam3 (serial 083100000003) has not answered since 10 Oct 07:0")
    assert "its power was cycled once" in health.fault
    world.stop_agent()
    world.start_agent()
    world.run(12 * HOUR)
    assert report(world).cameras[2].state == "failed"
    assert camera.power_cuts == 4  # after one hour, two more and four more
    assert [epoch.missed for epoch in stored(world, Epoch)] == [["cam3"]] * 3
    camera.hung = None
    world.run(1000)
    assert (report(world).cameras[2].state, report(world).cameras[2].fault) == ("ok", None)


def test_photos_of_an_unplugged_camera_join_their_epochs_later(world):
    faults.unplug_camera(world, HOUR, world.cameras[0])
    rain(world, 5)
    assert report(world).cameras[0].state == "missing"
    world.run(2 * HOUR)
    assert_all_is_stored(world)
    assert not any(epoch.missed for epoch in stored(world, Epoch))


def test_a_camera_that_answers_but_does_not_fire_is_power_cycled_and_then_reported(world):
    world.cameras[0].release_works = False
    rain(world, 3, gap_s=120)
    health = report(world).cameras[0]
    assert (health.state, health.missed_triggers, world.cameras[0].power_cuts) == ("failed", 3, 1)
    assert "release cable" in health.fault
    world.cameras[0].release_works = True
    rain(world, 1)
    assert report(world).cameras[0].state == "ok"


def test_a_missing_card_and_pictures_in_ram_are_faults(world):
    world.cameras[0].has_card = False
    world.cameras[1].card["/store_00010001/capt0000.jpg"] = b"picture", world.now
    world.run(1000)
    assert "no memory card" in report(world).cameras[0].fault
    assert "RAM" in report(world).cameras[1].fault


def test_an_unreadable_file_blocks_no_other(world):
    world.tip()
    world.cameras[0].unreadable = set(world.cameras[0].card)
    world.run(70)
    rain(world, 2, gap_s=HOUR)
    assert sum(photo.camera == "cam1" for photo in stored(world, Photo)) == len(world.cameras[0].card) - 1
    assert "1 files on the card of cam1 cannot be read" in report(world).problems[0]


def test_pairs_and_wrapped_counters_taken_while_the_pi_was_down_reach_their_epochs(make_world):
    world = make_world(backup_timers=True)
    rain(world, 1)
    faults.cut_pi_power(world, 6 * HOUR)
    rain(world, 30, gap_s=61)
    world.cameras[0].ahead += HOUR
    rain(world, 30, gap_s=61)
    world.run(6 * HOUR)
    assert_all_is_stored(world)
    photos = stored(world, Photo)
    assert {photo.name.split("/")[2] for photo in photos} == {"100CANON", "101CANON"}
    raws, jpegs = (
        {one.shot for one in photos if one.camera == "cam2" and one.format == f} for f in ("raw", "jpeg")
    )
    assert raws == jpegs and len(raws) == 64


def test_a_name_that_comes_again_and_bytes_that_come_again_are_new_photos(world):
    camera = world.cameras[0]
    rain(world, 1)
    [(path, (data, _))] = camera.card.items()
    camera.release_works = False
    for name, content in ((path, data[::-1]), (path.replace("IMG_", "IMG_1"), data)):
        world.tip()
        camera.card = {name: (content, camera.file_time(world.now))}
        world.run(70)
    photos = [photo for photo in stored(world, Photo) if photo.camera == "cam1" and photo.stored]
    assert [photo.trigger_id for photo in photos] == [epoch.record_id for epoch in stored(world, Epoch)]
    assert photos[0].sha256 == photos[2].sha256 != photos[1].sha256


def test_backup_shots_make_an_epoch_only_on_a_day_without_a_shared_trigger(make_world):
    world = make_world(backup_timers=True, capture={"poll_s": 3 * HOUR})
    world.run(DAY)
    for camera in world.cameras:
        camera.release_works = False
    world.run(DAY)
    assert_all_is_stored(world)
    first, backup, unanswered = sorted(stored(world, Epoch), key=lambda one: (one.time.date(), one.kind))
    assert (first.kind, backup.kind, unanswered.kind) == ("daily", "backup", "daily")
    assert sorted(backup.cameras) == ["cam1", "cam2", "cam3"]
    assert sum(photo.trigger_id is None for photo in stored(world, Photo)) == 4


def test_a_backup_epoch_is_withdrawn_when_its_days_trigger_turns_up(make_world):
    world = make_world(backup_timers=True, capture={"poll_s": 3 * HOUR})
    rain(world, 1, gap_s=HOUR)
    world.run(DAY - HOUR)
    faults.unplug_controller(world, DAY)
    world.run(DAY - 60)
    assert stored(world, Epoch)[-1].kind == "backup"
    world.run(HOUR)
    assert_all_is_stored(world)
    assert "backup" not in [epoch.kind for epoch in stored(world, Epoch)]


def test_a_full_card_is_freed_only_of_what_has_its_receipt(world):
    camera = world.cameras[0]
    camera.card_bytes = 12 * camera.photo_bytes
    rain(world, 3)
    world.network.set_server(False)
    rain(world, 7)
    assert list(camera.card) == [one.path for one in camera.taken[3:]]
    rain(world, 3)
    assert len(camera.card) == 10
    world.network.set_server(True)
    world.run(1000)
    assert len(camera.card) == 6
    assert_all_is_stored(world)


def test_changed_settings_are_reported_until_they_are_accepted(world):
    rain(world, 1)
    camera = world.cameras[0]
    camera.focal_mm, camera.focus_mode, camera.image_size = 24.0, "One Shot", (3000, 2000)
    rain(world, 1)
    assert report(world).cameras[0].settings_changed == (
        "The focal length changed from 18.0 to 24.0.",
        "The focus mode changed from Manual to One Shot.",
        "The image size changed from 6000x4000 to 3000x2000.",
    )
    order(world, "accept settings", camera="cam1")
    world.run(90)
    world.run(10)
    assert report(world).cameras[0].settings_changed == ()


def test_no_usb_command_falls_on_a_pulse_in_heavy_rain(make_world):
    world = make_world(schedule={"least_interval_s": 0})
    for _ in range(40):
        rain(world, 1, gap_s=world.rng.choice([5, 6, 7, 8, 13]))
    assert_all_is_stored(world)
    assert len(world.pulses) >= 39 and world.clashes == []


def test_a_held_session_is_opened_once_and_places_shots_without_a_clock_that_ticks(make_world):
    world = make_world(capture={"session": "held"})
    rain(world, 2)
    world.run(HOUR)
    faults.unplug_controller(world, 600)
    rain(world, 4, gap_s=200)
    assert_all_is_stored(world)
    assert world.bus.opened == 3


def test_cameras_that_lock_up_when_a_setting_is_read_take_every_shot_if_only_files_are(make_world):
    world = make_world(capture={"session": "files"})
    world.bus.cameras = [*world.cameras, Camera("spare", "099900000001", world.clock, world.rng)]
    for camera in world.cameras:
        camera.touchy = True
    rain(world, 2)
    faults.cut_pi_power(world, 600)
    faults.swap_cameras(world, 0)
    rain(world, 4, gap_s=200)
    assert_all_is_stored(world)
    assert len(stored(world, Photo)) == 6 * 4
    # Once, to learn which long serial goes with the short one in the settings.
    assert [camera.asked["settings"] for camera in world.cameras] == [1, 1, 1]
    assert report(world).unknown_serials == ("099900000001",)


def test_a_camera_that_left_usb_is_reported_with_its_wifi_as_a_cause(world):
    world.cameras[0].wifi = True
    rain(world, 1, gap_s=600)
    assert "Wi-Fi is off" in report(world).cameras[0].fault


def test_a_rig_without_a_relay_fires_over_usb_by_the_same_rules(make_world):
    world = make_world(capture={"trigger": "usb"}, schedule={"every_tips": 2, "daily": ["08:00"]})
    world.idle_step_s = 20
    rain(world, 5)
    world.run(HOUR)
    answer = order(world, "photograph")
    world.run(120)
    assert_all_is_stored(world)
    epochs = stored(world, Epoch)
    assert [epoch.kind for epoch in epochs] == ["rain", "rain", "after rain", "daily", "command"]
    assert (len(world.pulses), len(stored(world, Photo)), answer().outcome) == (5, 20, "done")


def test_a_camera_whose_reported_clock_misleads_costs_one_photos_place_at_most(world):
    rain(world, 2, gap_s=400)
    camera = world.cameras[0]
    honest = camera.file_time
    camera.file_time = lambda true: honest(true) - 100
    rain(world, 3, gap_s=400)
    placed = [photo.trigger_id is not None for photo in stored(world, Photo) if photo.camera == "cam1"]
    assert placed == [True, True, False, True, True]
