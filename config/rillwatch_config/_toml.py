"""Reads the TOML files that people edit, however an editor saved them or a browser copied them."""

import codecs
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

_LARGEST_FILE = 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 400
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # around what was copied from a chat or a README
_STRING = r'''"""(?:\\.|[^\\])*?(?:"""|\\?\Z)|\'\'\'.*?(?:\'\'\'|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?'''
_OUTSIDE_STRINGS = re.compile(rf"""{_STRING}|(#[^\n]*|[^"'#]+)""", re.DOTALL)
# A power cut pads with NUL, DOS ends a file with Ctrl-Z, and joined files repeat their mark.
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b"))


class TomlError(ValueError):
    """The cause, worded to follow the file's name."""


def encoding_of(data: bytes) -> str:
    """The Unicode encoding that a file's first bytes show, or else UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_SNIFFED_BYTES]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _decoded(data: bytes, only_unicode: bool) -> str:
    encoding = encoding_of(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if only_unicode or encoding != "utf-8":
            line = data[: error.start].count(b"\n") + 1
            raise TomlError(f"line {line} is not Unicode text. Save the file as UTF-8.") from None
    # Only the bytes that are no UTF-8 are read as Windows-1252: a file may have been edited in both.
    escaped = data.decode(encoding, "surrogateescape")
    return _STRAY_BYTE.sub(lambda odd: bytes([ord(odd[0]) & 0xFF]).decode("cp1252", "replace"), escaped)


def _plain(found: re.Match[str]) -> str:
    """No-break spaces and full-width signs become plain ones. Within quotes they are the user's."""
    return unicodedata.normalize("NFKC", found[1]).translate(_INVISIBLE) if found[1] else found[0]


def read_toml(path: Path, *, only_unicode: bool = False) -> dict[str, Any]:
    """Raises `TomlError` or `OSError`. Unless `only_unicode`, other bytes are taken as Windows-1252."""
    with path.open("rb") as file:
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise TomlError("is too large to be settings: the limit is 1 MB")
    text = _decoded(data, only_unicode).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(_FENCE.sub("", _OUTSIDE_STRINGS.sub(_plain, text)))
    except (ValueError, RecursionError) as error:
        raise TomlError(f"is not valid TOML: {error}") from None
