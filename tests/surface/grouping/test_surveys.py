from datetime import datetime

import pytest

from rillwatch_surface import InputError, group_photos, read_site, write_lens
from rillwatch_surface.grouping._surveys import survey_time
from tests.surface.formats.sites import LENS, write_photo, write_site

MORNING = datetime.fromisoformat("2021-07-24T09:15:00")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("2021-07-24", "2021-07-24T09:15"),
        ("plot 3 20210724 after rain", "2021-07-24T09:15"),
        ("2021-07-25", "2021-07-25T12:00"),
        ("2021-07-25-2", "2021-07-25T12:00"),
        ("5.7.2021", "2021-07-05T12:00"),
        ("2021-07-24T1430", "2021-07-24T14:30"),
        ("2021-07-24_00-00-00", "2021-07-24T00:00"),
        ("before", "2021-07-24T09:15"),
    ],
)
def test_the_folders_name_gives_the_time_and_exif_refines_it(name, expected):
    clocks = [MORNING.replace(minute=20), MORNING, MORNING.replace(year=2000)]
    assert survey_time(name, clocks) == datetime.fromisoformat(expected)


def test_surveys_stand_beside_a_rigs_epochs_and_do_not_take_its_lenses(tmp_path, caplog):
    write_site(tmp_path)
    write_photo(tmp_path / "images/cam1/IMG_0002.JPG", MORNING)
    for name in ("2021-07-25a/x/1.jpg", "2021-07-25b/1.jpg", "2021-07-25b/1.CR2", "undated/1.jpg", "1.jpg"):
        write_photo(tmp_path / "surveys" / name)
    (tmp_path / "surveys/2021-07-25b/walk.MOV").write_bytes(b"\0\0\0\x14ftypqt  ")
    grouping = group_photos(tmp_path)
    assert [(e.time.isoformat(), e.hand_held, [p.camera for p in e.photos]) for e in grouping.epochs] == [
        ("2021-07-24T09:15:00+02:00", False, ["cam1"]),
        ("2021-07-25T12:00:00+02:00", True, ["camera-24x16"]),
        ("2021-07-25T12:00:01+02:00", True, ["camera-24x16", "video"]),
    ]
    assert {"surveys/1.jpg", "surveys/undated/1.jpg"} < {photo.name for photo in grouping.unassigned}
    assert "surveys/undated: has no EXIF times" in caplog.text


def test_a_lens_file_names_the_one_camera_it_fits_or_the_folder_called_like_it(tmp_path):
    def cameras():
        return [photo.camera for photo in group_photos(tmp_path).epochs[0].photos]

    (tmp_path / "calibration").mkdir()
    write_lens(tmp_path / "calibration/Nikon.xml", LENS)
    survey = tmp_path / "surveys/2021-07-24"
    write_photo(survey / "a.jpg", tags={0x0110: "D5500", 0x8769: {0x920A: 19.0, 0xA405: 29}})
    write_photo(survey / "b.jpg", tags={0x0110: "D5500", 0x8769: {0x920A: 35.0, 0xA405: 52}})
    assert cameras() == ["Nikon", "D5500-35mm-24x16"]
    write_photo(survey / "c.jpg")
    assert cameras() == ["D5500-19mm-24x16", "D5500-35mm-24x16", "camera-24x16"]
    write_photo(survey / "nikon/d.jpg")
    assert cameras()[-1] == "Nikon"


def test_a_rigs_archive_without_camera_folders_is_not_taken_for_one_survey(tmp_path):
    for day in (1, 9):
        write_photo(tmp_path / f"images/{day}.jpg", MORNING.replace(day=day))
    with pytest.raises(InputError, match="several days"):
        group_photos(tmp_path)


@pytest.mark.parametrize("place", ["images", "surveys/2009-09-02"])
def test_an_opendronemap_project_is_one_survey(tmp_path, shared, place):
    (tmp_path / place).parent.mkdir(exist_ok=True)
    (tmp_path / place).symlink_to(shared / "real/beach/images")
    (tmp_path / "gcp_list.txt").symlink_to(shared / "real/beach/gcp_list.txt")
    (epoch,) = group_photos(tmp_path).epochs
    assert (epoch.hand_held, len(epoch.photos), epoch.time.hour) == (True, 41, 7)
    assert {photo.camera for photo in epoch.photos} == {"Canon-EOS-DIGITAL-REBEL-XSi-30mm-2136x1424"}
    assert f"{place}/IMG_0031.jpg" in set(read_site(tmp_path).marks) <= {photo.name for photo in epoch.photos}
