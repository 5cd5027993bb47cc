"""The limits of the protocol, and the field types that enforce them."""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field

VERSION = 1

# A batch of records must cross the worst link well within one keepalive, as a chunk must.
MAX_MESSAGE_BYTES = 256 * 1024
MAX_CHUNK_BYTES = 256 * 1024
MAX_BATCH_RECORDS = 200
# Several times the largest RAW file of a medium-format camera.
MAX_FILE_BYTES = 512 * 1024 * 1024
MAX_CAMERAS = 64
MAX_TEXT_CHARACTERS = 1000
# No clock that was ever set says anything else, and date arithmetic cannot overflow inside.
_YEARS = range(1969, 2200)


class ProtocolError(ValueError):
    """A message that cannot be understood. The text says why."""


def storable(text: object) -> object:
    """Text cut to length, without what PostgreSQL and UTF-8 cannot hold."""
    if not isinstance(text, str):
        return text
    return text[:MAX_TEXT_CHARACTERS].replace("\0", "\ufffd").encode(errors="replace").decode()


def _in_utc(time: datetime) -> datetime:
    if time.year not in _YEARS:
        raise ValueError(f"the year {time.year} is impossible")
    return time.astimezone(UTC)


Text = Annotated[str, BeforeValidator(storable)]
Id = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.:+-]{0,127}$")]
# One of a documented set of values, to which a newer peer may have added.
Word = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_ -]{0,39}$")]
CameraName = Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,255}$")]
Sha256 = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
Time = Annotated[AwareDatetime, AfterValidator(_in_utc)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
SmallCount = Annotated[int, Field(ge=0, lt=2**31)]
FileSize = Annotated[int, Field(gt=0, le=MAX_FILE_BYTES)]


class Model(BaseModel):
    """Fields that only a newer peer knows are ignored."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)
