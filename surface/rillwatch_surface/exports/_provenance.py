"""How an export reaches the disk, with what it says about itself."""

import hashlib
import json
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic_core import to_jsonable_python

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis._campaign import software


def fingerprint(path: Path) -> dict[str, str]:
    with path.open("rb") as file:
        return {"file": str(path), "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A scratch file that becomes `path` once it is whole."""
    path = Path(path)
    scratch = path.parent / f".{uuid.uuid4().hex}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise InputError(path, f"cannot be written ({error.strerror or error})") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def writing_folder(path: Path) -> Iterator[Path]:
    """A scratch folder that becomes `path` once it is whole. Nothing that is there already is replaced."""
    final = Path(path).resolve()
    scratch = final.parent / f".{uuid.uuid4().hex}.unfinished"
    try:
        if final.exists() and (not final.is_dir() or any(final.iterdir())):
            raise InputError(path, "is not empty. Name a new folder")
        scratch.mkdir(parents=True)
        yield scratch
        if final.exists():  # it may be where a shell stands
            for entry in list(scratch.iterdir()):
                shutil.move(entry, final)
        else:
            scratch.rename(final)
    except OSError as error:
        raise InputError(path, f"cannot be written ({error.strerror or error})") from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_beside(path: Path, facts: Mapping[str, object]) -> Path:
    """For a format with no place for them: the facts go in FILE.json."""
    beside = Path(f"{path}.json")
    record = to_jsonable_python({"format": 1, "software": software(), **facts}, inf_nan_mode="null")
    with writing(beside) as scratch:
        scratch.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    return beside
