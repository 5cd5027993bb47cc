"""Puts uploaded files where the surface library can read them."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp

from fastapi import UploadFile

from rillwatch_surface import InputError, form_word


def was_chosen(upload: UploadFile | None) -> bool:
    """A form sends a nameless, empty file for a field that was left alone."""
    return bool(upload and upload.filename)


def plain_name(upload: UploadFile) -> str:
    """Its name, with nothing in it that could lead out of a folder."""
    last = re.split(r"[/\\]", upload.filename or "")[-1]
    return re.sub(r"[^\w .+()-]", "_", last)[-60:].lstrip(". ") or "upload"


def save_upload(upload: UploadFile, scratch: Path, folder: str | None = None) -> Path:
    """In a folder of its own, since two may have the same name."""
    path = scratch / (folder or mkdtemp(dir=scratch)) / plain_name(upload)
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        shutil.copyfileobj(upload.file, file)
    return path


@contextmanager
def by_own_names(scratch: Path) -> Iterator[None]:
    """Refusals name files and options as a form's user knows them, and show no folder of the server's."""

    def word(part: object) -> str:
        """The libraries that read rasters and clouds put whole paths into their own messages."""
        return re.sub(re.escape(str(scratch)) + r"/([^/\s]+/)*", "", form_word(part))

    try:
        yield
    except InputError as error:
        raise error.worded(word) from None
