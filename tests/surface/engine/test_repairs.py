"""A series across a new survey or a new camera, recorded or not."""

from dataclasses import replace

import numpy as np
import pytest

from rillwatch_surface import Epoch, difference, measure_epoch
from rillwatch_surface.model import SiteChange
from rillwatch_surface.pipeline._handover import Earlier
from rillwatch_surface.pipeline._history import History, Repair
from rillwatch_surface.pipeline._link import UnlinkedError, link_across, require_same_map
from rillwatch_surface.pipeline._photos import open_photos
from rillwatch_surface.pipeline._start import orient_rig
from rillwatch_surface.pipeline._unannounced import by_adjustment
from tests.field import FIELD, KNOCK, KNOCKED_TARGET, Day, morning, write_photos

CAMERAS = ("cam1", "cam3", "cam5")
SET_ANEW = dict(zip(FIELD.plates, np.random.default_rng(1).normal(0, 0.03, (10, 3)), strict=True))


def with_new_cam3(serial="999"):
    field, old = replace(FIELD), FIELD.mounts["cam3"]
    new = replace(old, serial=serial, lens=replace(old.lens, f=1.05 * old.lens.f, cx=old.lens.cx + 6))
    vars(field)["mounts"] = FIELD.mounts | {"cam3": new}
    return field


def resurveyed(moved, offset=(0, 0, 0), **more):
    rng = np.random.default_rng(5)
    places = {
        label: FIELD.to_map(plate.centre) + moved.get(label, 0) for label, plate in FIELD.plates.items()
    }
    targets = tuple(
        replace(one, position=tuple(rng.normal(places[one.label] + offset, one.sigma).tolist()))
        for one in FIELD.site.targets
    )
    return replace(FIELD.site, changes=(SiteChange(time=morning(1), targets=targets, **more),))


def linked(site, epoch, reference):
    history, now = History.load(site, epoch, reference.folder, None), site.at(epoch.time)
    return link_across(now, orient_rig(now, open_photos(now, epoch, history), history), history)


def height_error(link, scene, reference):
    """Of the targets' mean height, in the reference's frame."""
    now = link.orientation.solution.block.points[:10, 2] + Earlier.load(reference.folder).handover.origin[2]
    then = [
        reference.result.targets[label].position[2] - reference.scene.targets[label][2]
        for label in FIELD.plates
    ]
    return np.mean(now - [scene.targets[label][2] for label in FIELD.plates]) - np.mean(then)


def test_the_series_goes_on_across_a_refit_and_the_epochs_after_it_share_the_links_error(measure, dry):
    field, day = with_new_cam3(), Day(storm=1, moved_targets=SET_ANEW, cameras=CAMERAS)
    site = resurveyed(SET_ANEW, lenses={"cam3": field.mounts["cam3"].lens})
    first = measure(day, 2, dry, site=site, field=field)
    second = measure(day, 3, dry, first, site=site, field=field)
    for one in (first, second):
        assert (one.result.flags, one.result.rejected_targets, one.result.link) == ((), (), first.result.link)
        assert abs(one.mean_error()) < one.result.mean_change_95 < 0.0015
    link = first.result.link
    assert (link.by, link.targets, link.cameras) == (("surveys", "cameras"), (), ("cam1", "cam5"))
    between = difference(first.folder, second.folder)
    mean, sigma = between.mean_with_sigma(between.region)
    assert abs(mean) < 1.96 * sigma < 0.7 * link.mean_change_95
    corrected = resurveyed(SET_ANEW, (0.001, 0, 0), lenses=site.changes[0].lenses)
    assert (
        History.load(corrected, Epoch(time=morning(4), photos=()), dry.folder, second.folder).setup.time
        == dry.result.time
    )


def test_targets_that_stayed_outweigh_a_survey_in_another_frame_and_a_moved_one_is_taken_up(dry, tmp_path):
    moved = {KNOCKED_TARGET: np.array(KNOCK)}
    scene = FIELD.at(morning(2), Day(moved_targets=moved, cameras=CAMERAS))
    link = linked(resurveyed(moved, (0.02, 0.01, 0.012)), write_photos(scene, tmp_path), dry)
    assert (link.by[0], link.orientation.rejected, link.rival) == ("targets", [], None)
    assert set(FIELD.plates) - set(link.targets) == {KNOCKED_TARGET}
    assert "Is the new survey in the old one's frame?" in link.conflict
    assert abs(height_error(link, scene, dry)) < 0.0005


def test_targets_that_were_all_raised_alike_have_not_stayed(dry, tmp_path):
    raised = dict.fromkeys(FIELD.plates, np.array([0, 0, 0.025]))
    scene = FIELD.at(morning(2), Day(moved_targets=raised, cameras=CAMERAS))
    link = linked(resurveyed(raised), write_photos(scene, tmp_path), dry)
    assert (link.by, link.conflict) == (("surveys", "cameras"), None)
    assert abs(height_error(link, scene, dry)) < 0.001


def test_a_survey_in_another_frame_where_nothing_stayed_starts_a_period(measure, dry):
    cameras = {"cam1": (-0.2, 0.1, -0.15), "cam5": (0.1, -0.2, 0.1)}
    day = Day(moved_targets=SET_ANEW, moved_cameras=cameras, cameras=("cam1", "cam5"))
    result = measure(day, 2, dry, site=resurveyed(SET_ANEW, (0, 0, 0.1))).result
    assert (result.is_reference, result.mean_change, result.link) == (True, None, None)
    assert "may be in another frame" in result.new_period and result.new_period in result.warnings[0]


@pytest.mark.parametrize(
    ("site", "cause"),
    [
        (resurveyed({}, settings={"cell": 0.01}), "The cell is 0.01 m"),
        (resurveyed({}, settings={"region": np.add(FIELD.site.settings.region, 0.5).tolist()}), "The region"),
        (resurveyed({}, (1000, 0, 0)), "it lies 1000 m from the old one"),
    ],
)
def test_another_map_cannot_be_linked(dry, site, cause):
    with pytest.raises(UnlinkedError, match=cause):
        require_same_map(
            site, morning(2), History.load(site, Epoch(time=morning(2), photos=()), dry.folder, None)
        )


def test_another_serial_is_named_until_a_dated_lens_file_records_it(dry, tmp_path):
    epoch = write_photos(with_new_cam3().at(morning(2), Day(cameras=("cam3",))), tmp_path)
    result = measure_epoch(FIELD.site, epoch, tmp_path / "out", reference=dry.folder)
    (change,) = result.unannounced
    assert (change.kind, change.camera, result.flags) == ("serial", "cam3", ("unannounced",))
    assert "and is 999" in change.text and change.text in result.warnings
    site = replace(
        FIELD.site, changes=(SiteChange(time=morning(1), lenses={"cam3": FIELD.site.lenses["cam3"]}),)
    )
    assert History.load(site, epoch, dry.folder, None).repair == Repair(cameras=frozenset({"cam3"}))
    assert measure_epoch(site, epoch, tmp_path / "out", reference=dry.folder).unannounced == ()


def test_a_focal_length_that_jumped_is_not_taken_for_a_camera_that_moved(dry, tmp_path):
    field = with_new_cam3(FIELD.mounts["cam3"].serial)
    epoch = write_photos(field.at(morning(2), Day(cameras=CAMERAS)), tmp_path)
    history = History.load(FIELD.site, epoch, dry.folder, None)
    orientation = orient_rig(FIELD.site, open_photos(FIELD.site, epoch, history), history)
    (change,) = by_adjustment(orientation, history, FIELD.site.settings.engine)
    assert (change.kind, change.camera) == ("focal length", "cam3")
    assert orientation.cameras[1].lens.f == pytest.approx(field.mounts["cam3"].lens.f, rel=0.005)
