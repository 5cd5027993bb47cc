import json
import shutil
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import group_photos
from rillwatch_surface.grouping._clock import DAY, Shot
from rillwatch_surface.grouping._triggers import find_triggers
from tests.surface.formats.sites import write_photo
from tests.surface.grouping.cards import FACTORY, START

TEN = datetime.fromisoformat("2021-07-24T10:00")
ERRORS = (-240, -100, 0, 130, 240)


def triggers_of(shots):
    return [sorted(shot.name for shot in group) for _, group in find_triggers(shots)]


@given(
    errors=st.lists(st.floats(-240, 240), min_size=5, max_size=5),
    answers=st.lists(st.sets(st.integers(0, 4), min_size=1), min_size=1, max_size=8),
    days=st.sampled_from([0.25, 1, 2, 30]),
    scatter=st.sampled_from([0, 3, 40]),
    random=st.randoms(use_true_random=False),
)
def test_every_day_is_an_epoch_whichever_cameras_answer(errors, answers, days, scatter, random):
    epochs = [
        [
            Shot(
                f"{k}/{n}.jpg",
                str(k),
                START + n * days * DAY + errors[k] * (1 + n / 100) + random.uniform(0, scatter),
            )
            for k in sorted(cameras)
        ]
        for n, cameras in enumerate(answers)
    ]
    assert triggers_of([shot for epoch in epochs for shot in epoch]) == [[s.name for s in e] for e in epochs]


@pytest.mark.parametrize("times", [(0, 90), (0, 300, 600), (0, 3600), (0, 45, 200, 260)])
def test_triggers_closer_than_the_clocks_differ_are_told_apart(times):
    shots = [
        Shot(f"{k}/{n}.jpg", str(k), START + t + ERRORS[k]) for n, t in enumerate(times) for k in range(5)
    ]
    assert triggers_of(shots) == [[f"{k}/{n}.jpg" for k in range(5)] for n in range(len(times))]


@pytest.mark.parametrize(("error", "days"), [(3600, 1), (3600, 2), (-7200, 3), (FACTORY - START, 3)])
def test_one_clock_may_be_far_out(error, days):
    shots = [
        Shot(f"{k}/{n}.jpg", str(k), START + n * DAY + error * (k == 1))
        for n in range(days)
        for k in range(4)
    ]
    assert triggers_of(shots) == [[f"{k}/{n}.jpg" for k in range(4)] for n in range(days)]


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text('timezone = "Europe/Berlin"')
    for k, error in enumerate(ERRORS):
        for day in range(2):
            path = tmp_path / f"images/Kamera Süd {k}/DCIM/100CANON/IMG_{day}.{'jpg' if k else 'JPG'}"
            write_photo(path, TEN + timedelta(days=day, seconds=error), size=(64, 48))
    return tmp_path


def test_the_command_prints_epochs_at_the_median_clock_in_the_sites_zone(site):
    printed = json.loads(CliRunner().invoke(build_app(), ["group", str(site)]).stdout)
    assert [epoch["time"] for epoch in printed["epochs"]] == [f"2021-07-{d}T10:00:00+02:00" for d in (24, 25)]
    assert printed["epochs"][0]["images"][0] == "images/Kamera Süd 0/DCIM/100CANON/IMG_0.JPG"
    assert [len(epoch["images"]) for epoch in printed["epochs"]] == [5, 5]
    assert printed["unassigned"] == []


def test_litter_is_ignored_and_odd_photos_are_listed(site, caplog):
    clean = group_photos(site).epochs
    camera = site / "images/Kamera Süd 1"
    original = camera / "DCIM/100CANON/IMG_0.jpg"
    for litter in ("._IMG_0.jpg", "Thumbs.db"):
        (camera / litter).write_bytes(b"\0\5")
    shutil.copy(original, original.with_name("IMG_0 - Copy.jpg"))
    write_photo(camera / "no time.jpg")
    write_photo(camera / "again.jpg", TEN + timedelta(seconds=-60))
    (camera / "empty.jpg").touch()
    truncated = original.with_name("IMG_1.jpg")
    truncated.write_bytes(truncated.read_bytes()[:300])
    grouping = group_photos(site)
    assert grouping.epochs == clean
    assert {p.path.stem for p in grouping.unassigned} == {"IMG_0 - Copy", "no time", "again", "empty"}
    assert "no time.jpg: has no EXIF time" in caplog.text


def test_a_folder_without_photos_ends_the_command_with_its_cause(tmp_path):
    result = CliRunner().invoke(build_app(), ["group", str(tmp_path)])
    assert result.exit_code == 2
    assert "images: the folder is missing" in result.stderr
