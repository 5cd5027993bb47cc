"""Files as bytes and as text, however they were saved."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from rillwatch_config import encoding_of
from rillwatch_surface._errors import InputError

MEGABYTE = 2**20
# Loggers pad with NUL after a power cut, DOS ends a file with Ctrl-Z, and joined files repeat their mark.
_INVISIBLE = "\0\x1a\ufeff\u200b"
# Digits, letters, brackets and points as East Asian keyboards type them. Their commas part no columns.
_FULL_WIDTH = re.compile("[\uff08\uff09\uff0d-\uff19\uff21-\uff3b\uff3d\uff41-\uff5a]")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # around what was copied from a chat or a README


def check_file(path: Path, limit: int) -> None:
    """Refuse what is missing, empty, not a plain file, or over `limit` bytes."""
    try:
        facts = path.stat()
    except FileNotFoundError:
        raise InputError(path, "the file is missing") from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None
    if not stat.S_ISREG(facts.st_mode):
        raise InputError(path, "is not a file")
    if facts.st_size == 0:
        raise InputError(path, "the file is empty")
    if facts.st_size > limit:
        size = (
            f"{facts.st_size:,} bytes" if facts.st_size < 2 * limit else f"{facts.st_size // MEGABYTE:,} MB"
        )
        raise InputError(path, f"is {size}, over the limit of {limit // MEGABYTE} MB ({limit:,} bytes)")


def read_bytes(path: Path, limit: int) -> bytes:
    check_file(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None


def decode(data: bytes) -> str:
    """Text with plain line ends and composed accents. What is not Unicode is read as Windows-1252."""
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding, errors="replace")
        # UTF-8 with a stray byte still holds more sound accents than broken ones.
        if encoding == "utf-8" and 2 * text.count("\ufffd") > len(text) - len(text.encode("ascii", "ignore")):
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    return plain_text(text)


def plain_text(text: str) -> str:
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if not text.isascii():
        text = _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    text = unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))
    return _FENCE.sub("", text) if "```" in text else text


def read_text(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit))
