"""What every export says about itself, and how it reaches the disk."""

import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from pydantic_core import to_jsonable_python

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis import Campaign
from rillwatch_surface.model import EpochResult

LOCAL_FRAME = "the local frame of the site's targets: x east, y north, z up"


def software() -> str:
    return f"Rillwatch {version('rillwatch')}"


def provenance(campaign: Campaign, epoch: EpochResult | None = None) -> dict[str, str]:
    """The site, frame and program behind an export, and the time, photos and flags of its epoch."""
    facts = {
        "site": campaign.settings.name,
        "frame": campaign.settings.crs or LOCAL_FRAME,
        "software": software(),
    }
    if epoch:
        facts |= {
            "time": epoch.time.isoformat(),
            "photos": json.dumps(epoch.images),
            "measured_by": f"Rillwatch {epoch.version}",
        }
        if epoch.reference_time:
            facts["reference_time"] = epoch.reference_time.isoformat()
        if epoch.flags or not epoch.usable:
            facts |= {"flags": " ".join(epoch.flags), "usable": json.dumps(epoch.usable)}
    return facts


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


def write_beside(path: Path, facts: Mapping[str, object]) -> Path:
    """For a format with no place for them: the facts go in FILE.json."""
    beside = Path(f"{path}.json")
    record = to_jsonable_python({"format": 1, "software": software(), **facts}, inf_nan_mode="null")
    with writing(beside) as scratch:
        scratch.write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")
    return beside
