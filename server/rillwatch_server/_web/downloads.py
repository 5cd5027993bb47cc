"""Answers that are files."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import quote

from rillwatch_server._store import Store

KEEP = {"Cache-Control": "private, max-age=86400"}  # for what never changes at its address


def saved_as(*words: str, suffix: str) -> dict[str, str]:
    """The header that names a download. Of users' text it keeps only letters and digits."""
    name = re.sub(r"[\W_]+", "-", " ".join(words)).strip("-")[:120] + suffix
    plain = re.sub(r"[^A-Za-z0-9.-]", "_", name)
    return {"Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name)}"}


def made_once(store: Store, key: str, make: Callable[[], bytes]) -> bytes:
    """What can be made again, kept in the store."""
    with suppress(FileNotFoundError):
        return store.read(key)
    data = make()
    with suppress(OSError):  # a full store is just when the pages are needed
        store.put(key, io.BytesIO(data))
    return data
