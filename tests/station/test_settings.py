import re
from pathlib import Path

import pytest

from rillwatch_station import StationError, read_settings

CLEAN = (
    'rig = "Süd"\n[broker]\nhost = "127.0.0.1"\nuser = "sud"\n[[cameras]]\nname = "cam1"\nserial = "0831"\n'
)


def read(folder, content):
    (folder / "rig.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_settings(folder / "rig.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, encoding, newline):
    assert read(tmp_path, CLEAN.replace("\n", newline).encode(encoding)) == read(tmp_path, CLEAN)


def test_no_break_spaces_count_as_spaces_except_in_a_name(tmp_path):
    pasted = CLEAN.replace(" ", "\xa0").replace("Süd", "Süd\xa02")
    assert read(tmp_path, pasted).settings.rig == "Süd\xa02"


def test_a_file_of_the_first_format_opens_without_a_warning():
    configuration = read_settings(Path(__file__).parents[1] / "protocol/format1/station.toml")
    assert (configuration.settings.rig, configuration.warnings) == ("north", ())


def test_paths_are_beside_the_file(tmp_path):
    configuration = read(tmp_path, CLEAN + 'folder = "cards/1"\n')
    assert configuration.spool == tmp_path / "rig.spool"
    assert configuration.body(configuration.settings.cameras[0]) == f"disk:{tmp_path.resolve()}/cards/1"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + 'seriall = "1"', "unknown setting 'cameras.seriall'. Did you mean 'cameras.serial'?"),
        (CLEAN + "[shedule]", "Did you mean 'schedule'?"),
        ('timezone = "Berlin"\n' + CLEAN, "'timezone' is wrong: 'Berlin' is not a time zone"),
        (CLEAN.replace('host = "127.0.0.1"', ""), "'broker.host' is missing"),
        (CLEAN + '[[cameras]]\nname = "cam1"', "two cameras are named 'cam1'"),
        (CLEAN + "[schedule]\ndaily = [10]", 'write times of day as "12:00"'),
        (CLEAN + "[capture]\npoll_s = nan", "'capture.poll_s' is wrong"),
        (CLEAN + "oops", "not valid TOML"),
        (CLEAN.encode("cp1252"), "line 1 is not Unicode text"),
        ("", "'rig' is missing"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, cause):
    with pytest.raises(StationError, match=f"rig.toml: .*{re.escape(cause)}"):
        read(tmp_path, content)


def test_a_missing_file_is_named():
    with pytest.raises(StationError, match=r"nowhere\.toml: No such file"):
        read_settings(Path("nowhere.toml"))


def test_a_newer_servers_settings_give_warnings_only(tmp_path):
    assert len(read(tmp_path, "format = 2\n" + CLEAN + 'serials = ["1"]\n[wind]\nport = 1').warnings) == 2


def test_cameras_without_a_serial_of_their_own_are_named(tmp_path):
    more = '[[cameras]]\nname = "cam2"\nserial = "0831"\n[[cameras]]\nname = "cam3"\n'
    more += '[[cameras]]\nname = "cam4"\nserial = 7'
    [omission] = read(tmp_path, CLEAN + more).omissions()
    assert "for cam1, cam2, cam3. 'rillwatch station check'" in omission
