"""Reads the TOML files that people edit."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from rillwatch_server._errors import RefusedError


def read_toml(file: Path) -> dict[str, Any]:
    """A TOML file in any encoding that editors save. An absent file is empty."""
    try:
        raw = file.read_bytes()
    except FileNotFoundError:
        return {}
    except OSError as error:
        raise RefusedError(f"{file}: {error.strerror}") from None
    try:
        # Only the bytes that are no UTF-8 are read as Windows-1252: a file may have been edited in both.
        escaped = raw.decode(json.detect_encoding(raw), "surrogateescape")
        text = re.sub("[\udc80-\udcff]", lambda odd: bytes([ord(odd[0]) & 0xFF]).decode("cp1252"), escaped)
        return tomllib.loads("".join(f"{line}\n" for line in text.splitlines()))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise RefusedError(f"{file}: {error}") from None
