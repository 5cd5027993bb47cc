"""Which hand-held photos belong to one visit."""

from datetime import UTC, datetime, timedelta

import pytest
from PIL import Image

from rillwatch_surface.grouping import split_visits

DAY, YEARS = 1440, 1440 * 365 * 20


@pytest.mark.parametrize(
    ("minutes", "sizes"),
    [
        ({"a": [0, 20, 40, 60]}, [4]),  # a slow walk
        ({"a": [0, 1, 2, 45, 46]}, [3, 2]),  # before and after simulated rain
        ({"a": [0, 1, 2, 300]}, [4]),  # one more, later that day
        ({"a": [0, 1, 2, 9 * DAY]}, [3, 1]),
        ({"a": [0, 1, 2], "b": [-120, -119]}, [5]),  # a second camera, set to UTC
        ({"a": [0, 1, 2], "b": [-YEARS, 1 - YEARS]}, [5]),  # or never set
        ({"a": [0, 1, 2], "b": [DAY, DAY + 1]}, [3, 2]),
        ({"a": [0, 1, 2, 90, 91], "b": [3, 4, 92, 93]}, [5, 4]),
        ({"a": [0, 1, 2, 3, 4], "b": [3, 4, 92, 93]}, [7, 2]),
    ],
)
def test_a_pause_parts_visits_and_another_cameras_clock_does_not(tmp_path, minutes, sizes):
    for camera, times in minutes.items():
        for minute in times:
            exif = Image.Exif()
            exif[0x0110] = camera
            exif[0x0132] = (
                f"{datetime(2024, 4, 2, 10, tzinfo=UTC) + timedelta(minutes=minute):%Y:%m:%d %H:%M:%S}"
            )
            Image.new("RGB", (8, 8)).save(tmp_path / f"{camera}{minute}.jpg", exif=exif)
    (notes := tmp_path / "notes.txt").write_text("dry")
    visits, undated = split_visits(sorted(tmp_path.iterdir()), UTC)
    assert ([len(visit.files) for visit in visits], undated) == (sizes, [notes])
