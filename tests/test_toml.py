"""The one reader of the site's, the server's and the station's settings."""

import pytest

from rillwatch_config import TomlError, read_toml

TEXT = 'name = "Süd\xa0\uff11 # \\" x"  # it\'s\nsizes = ["a", 0.5]\nkey = """\n a\xa0b"""\n'
TABLE = {"name": 'Süd\xa0\uff11 # " x', "sizes": ["a", 0.5], "key": " a\xa0b"}


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace("\n", "\r").encode("utf-16-be"),
        TEXT.replace(", 0.5", ",\xa0\uff10.5").replace(" = ", "\xa0=\xa0").encode(),
        f"```toml\n{TEXT}```\n\x1a\0\0".encode(),
        TEXT.encode().replace("ü".encode(), b"\xfc"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved_and_its_strings_stay_as_they_are(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    assert read_toml(tmp_path / "a") == TABLE


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"#" * 2**21, "too large"),
        (b"a = " + b"[" * 9999, "not valid"),
        (b'a = "' + b'\\"' * 10**5, "not valid"),
    ],
    ids=["large", "deep", "unclosed"],
)
def test_a_file_that_is_no_settings_is_refused(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(TomlError, match=cause):
        read_toml(tmp_path / "a")
