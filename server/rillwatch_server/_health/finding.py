"""What a rule reports."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

Severity = Literal["info", "warning", "critical"]
Cause = tuple[str, str]  # kind and subject


@dataclass(frozen=True)
class Finding:
    """A fault that is there now. Findings of the same kind and subject are the same alert."""

    kind: str
    severity: Severity
    title: str
    what: str  # empty: nothing new to say about an alert that is open
    advice: str
    since: datetime
    subject: str = ""
    epoch_id: int | None = None

    @property
    def cause(self) -> Cause:
        return self.kind, self.subject


def local_time(time: datetime, timezone: str) -> str:
    local = time.astimezone(ZoneInfo(timezone))
    return f"{local.day} {local:%b %Y, %H:%M %Z}"


def sentence(text: str) -> str:
    text = text.strip()
    return text if not text or text[-1] in ".!?" else f"{text}."
