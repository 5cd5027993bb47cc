"""The agent with cards that are large, protected or damaged, or whose times change."""

import pytest

from rillwatch_server._database import Epoch, Photo
from tests.simulation import faults
from tests.simulation.audit import stored
from tests.station.stories import HOUR, assert_all_is_stored, rain, report

DCIM = "/store_00020001/DCIM"


def add_old_photos(world, folder, count):
    old = {f"{DCIM}/{folder}/OLD_{n:04d}.JPG": (b"%d" % n, world.now - 1e7 + n) for n in range(count)}
    world.cameras[0].card |= old
    return list(old)


def placed(world):
    return sum(photo.stored and photo.trigger_id is not None for photo in stored(world, Photo))


def test_a_visit_costs_what_is_new(make_world):
    world = make_world(lambda world: [add_old_photos(world, f"09{n}CANON", 20) for n in range(3)], cameras=1)
    rain(world, 2)
    asked = world.cameras[0].asked
    asked.clear()
    rain(world, 1)
    assert (asked["names"], asked["described"], asked["fetched"], placed(world)) == (3, 3, 1, 3)


def test_a_card_whose_first_listing_outlasts_the_deadline_and_the_pulses_still_gives_its_photos(make_world):
    def fill(world):
        add_old_photos(world, "099CANON", 9999)
        world.disk_free = 0

    world = make_world(fill, cameras=1, capture={"deadline_s": 10}, schedule={"least_interval_s": 0})
    rain(world, 8, gap_s=15)
    camera = world.cameras[0]
    assert camera.asked["described"] < 9999 + 300 and camera.power_cuts == 0
    answers = world.agent.spool.db.rows("SELECT path FROM cards WHERE trigger IS NOT NULL ORDER BY time")
    assert [row["path"] for row in answers] == [one.path for one in camera.taken] and len(answers) == 8


def test_photos_are_found_in_a_folder_that_is_not_the_last(make_world):
    world = make_world(lambda world: add_old_photos(world, "900CANON", 2), cameras=1)
    rain(world, 1)
    add_old_photos(world, "901CANON", 2)
    world.run(HOUR)
    rain(world, 2)
    assert placed(world) == len(world.pulses)


def test_a_damaged_old_folder_keeps_no_new_photo_on_the_card(make_world):
    def damage(world):
        add_old_photos(world, "098CANON", 2)
        add_old_photos(world, "099CANON", 2)
        world.cameras[0].unreadable.add(f"{DCIM}/098CANON")

    world = make_world(damage, cameras=1)
    rain(world, 2, gap_s=HOUR)
    assert placed(world) == len(world.pulses)
    assert "cannot be read" in report(world).problems[0]


def test_a_formatted_card_whose_names_and_sizes_come_again_loses_no_photo(make_world):
    world = make_world(cameras=1)
    camera = world.cameras[0]
    rain(world, 5)
    faults.unplug_camera(world, 500, camera)
    camera.card, camera._count = {}, camera._count - 5
    rain(world, 6)
    world.run(HOUR)
    assert_all_is_stored(world)


@pytest.mark.parametrize(("session", "of_new_files"), [("reopen", True), ("files", False)])
def test_files_whose_times_shift_are_not_new_and_later_shots_find_their_epochs(
    make_world, session, of_new_files
):
    world = make_world(cameras=1, capture={"session": session})
    camera = world.cameras[0]
    rain(world, 6)
    camera.shift_file_times(-HOUR, of_new_files=of_new_files)
    faults.unplug_camera(world, 3 * HOUR, camera)
    world.run(HOUR)
    rain(world, 3, gap_s=HOUR / 2)  # so that an hour's error fits other triggers
    world.run(HOUR)
    assert_all_is_stored(world)
    # One file is read again, to show that it is the same card.
    assert camera.asked["fetched"] == len(camera.taken) + 1
    camera.card_bytes = len(camera.card) * camera.photo_bytes
    world.run(1000)
    assert list(camera.card) == [one.path for one in camera.taken[-(len(camera.taken) // 2) :]]


def test_files_that_wait_on_the_card_keep_their_epochs_when_their_times_shift(make_world):
    world = make_world(cameras=1)
    faults.fill_disk(world, 600)
    rain(world, 4)
    world.cameras[0].shift_file_times(8 * HOUR, of_new_files=True)
    rain(world, 2, gap_s=400)
    assert_all_is_stored(world)


def test_a_raw_file_that_comes_late_and_misdated_joins_its_jpeg(make_world):
    world = make_world(cameras=2)
    card = world.cameras[1].card
    world.tip()
    path, (data, _) = card.popitem()
    world.run(70)
    card[path] = data, 312_768_000
    rain(world, 1)
    assert_all_is_stored(world)
    assert len(stored(world, Epoch)) == 2


@pytest.mark.parametrize("how", ["protected", "stuck"])
def test_a_file_that_cannot_be_deleted_keeps_no_other_on_the_card(make_world, how):
    world = make_world(cameras=1)
    camera = world.cameras[0]
    camera.card_bytes = 8 * camera.photo_bytes
    rain(world, 1)
    getattr(camera, how).update(camera.card)
    rain(world, 15)
    assert_all_is_stored(world)
    assert len(camera.taken) == 16 and camera.taken[0].path in camera.card
    assert (report(world).problems, report(world).cameras[0].state, camera.power_cuts) == ((), "ok", 0)


def test_a_card_that_cannot_be_freed_is_reported_until_it_can(make_world):
    world = make_world(cameras=1, limits={"telemetry_s": 900})
    camera = world.cameras[0]
    rain(world, 4)
    camera.stuck.update(camera.card)
    camera.card_bytes = 5 * camera.photo_bytes
    world.run(2 * HOUR)
    assert "files on the card of cam1 cannot be deleted" in report(world).problems[0]
    camera.stuck.clear()
    faults.unplug_camera(world, 1000, camera)  # Else it is tried again the next day.
    world.run(HOUR)
    assert report(world).problems == () and len(camera.card) <= 3
