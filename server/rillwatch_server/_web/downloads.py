"""Answers that are files."""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from fastapi import Response
from fastapi.responses import FileResponse

KEEP = {"Cache-Control": "private, max-age=86400"}  # for what never changes at its address
_BYTES = "application/octet-stream"
_TYPES = {
    ".asc": "text/plain",
    ".csv": "text/csv",
    ".geojson": "application/geo+json",
    ".gif": "image/gif",
    ".html": "text/html",
    ".jpg": "image/jpeg",
    ".pdf": "application/pdf",
    ".png": "image/png",
    ".svg": "image/svg+xml",
    ".tif": "image/tiff",
    ".webp": "image/webp",
    ".zip": "application/zip",
}


def gives(*suffixes: str, json: Any = None) -> dict[str, Any]:
    """A route's options that tell `openapi.json` which files it answers with, beside the model `json`."""
    content: dict[str, Any] = {_TYPES.get(suffix, _BYTES): {} for suffix in suffixes}
    return {"responses": {200: {"content": content}}} | (
        {"response_model": json} if json else {"response_class": Response}
    )


def file_stem(*words: str) -> str:
    """Of users' text it keeps only letters and digits, and of each word few enough for any file system."""
    return re.sub(r"[\W_]+", "-", " ".join(word[:30] for word in words)).strip("-")


def zipped(files: Iterable[Path], archive: Path) -> Path:
    with ZipFile(archive, "w", ZIP_DEFLATED, compresslevel=1) as packed:
        for file in files:
            packed.write(file, file.name)
    return archive


def download(path: Path, *, with_notes: bool = False) -> Response:
    """A file in the scratch folder. `with_notes` zips it with those that were written beside it."""
    if with_notes:
        path = zipped(sorted(path.parent.glob(f"{path.stem}.*")), path.with_suffix(".zip"))
    return FileResponse(path, filename=path.name, media_type=_TYPES.get(path.suffix, _BYTES))


def download_folder(folder: Path) -> Response:
    """A folder in the scratch folder, zipped."""
    return download(Path(shutil.make_archive(str(folder), "zip", folder.parent, folder.name)))
