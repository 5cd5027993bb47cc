"""One rig's epochs over time, and the way to their maps."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from pydantic import TypeAdapter, ValidationError

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.text import MEGABYTE, read_bytes
from rillwatch_surface.model import EpochResult, Settings

_SUMMARY_LIMIT = 1024 * MEGABYTE


@dataclass(frozen=True)
class Campaign:
    """Epochs, oldest first. `folder` gives a measured epoch's result folder, and is called only for maps.

    Analyses pass over the epochs that are not usable, unless `include_unusable` is set.
    """

    settings: Settings
    epochs: Sequence[EpochResult]
    folder: Callable[[EpochResult], Path]
    include_unusable: bool = field(default=False, kw_only=True)

    @property
    def measured(self) -> list[EpochResult]:
        return [epoch for epoch in self.epochs if epoch.status == "ok"]

    @property
    def analysed(self) -> list[EpochResult]:
        """The measured epochs that analyses take."""
        return [epoch for epoch in self.epochs if self.takes(epoch)]

    def takes(self, epoch: EpochResult) -> bool:
        return epoch.status == "ok" and (epoch.usable or self.include_unusable)

    def local(self, time: datetime) -> datetime:
        return time.astimezone(ZoneInfo(self.settings.timezone))

    def file(self, epoch: EpochResult, layer: str) -> Path:
        """Where an epoch's `dem`, `precision`, `ortho`, `dod` or `m3c2` is."""
        if not (name := getattr(epoch, layer)):
            why = "it is the reference" if epoch.usable else "it is not usable, and has no reference"
            why = why if epoch.status == "ok" else f"its status is '{epoch.status}'"
            raise InputError(
                self.settings.name, f"the epoch of {epoch.time.isoformat()} has no {layer}: {why}"
            )
        return self.folder(epoch) / Path(name).name

    def reference_of(self, epoch: EpochResult) -> EpochResult:
        """The epoch that this one's change is measured from, which may be itself."""
        wanted = epoch.reference_time or epoch.time
        if (found := next((other for other in self.epochs if other.time == wanted), None)) is None:
            raise InputError(self.settings.name, f"the reference epoch of {wanted.isoformat()} is missing")
        return found

    def find(self, text: str | None = None) -> EpochResult:
        """The measured epoch whose time begins like this, as 2021-07-24 does, or else the latest usable one.

        One that is not usable is found if the text fits no other.
        """
        wanted, measured = (text or "").strip().replace(" ", "T"), self.measured
        found = [
            epoch
            for epoch in (self.epochs if wanted else self.analysed[-1:])
            if self.local(epoch.time).isoformat().startswith(wanted)
            or wanted == f"{epoch.time.astimezone(UTC):%Y-%m-%dT%H%M%SZ}"
        ]
        fitting = [*filter(self.takes, found)] or [epoch for epoch in found if epoch.status == "ok"]
        if len(fitting) == 1:
            return fitting[0]
        times = ", ".join(self.local(epoch.time).isoformat() for epoch in (fitting or measured)[-6:])
        if fitting:
            cause = f"'{text}' fits {len(fitting)} epochs, such as {times}"
        elif found:
            cause = f"the epoch of {text} was not measured ({found[0].status}: {found[0].reason})"
        elif measured and not wanted:
            cause = f"no epoch is usable. Name one, such as {times}, or give --include-unusable"
        else:
            cause = (
                f"no epoch is at '{text}'. The latest are {times}" if measured else "no epoch was measured"
            )
        raise InputError(self.settings.name, cause)


def read_campaign(folder: Path, *, include_unusable: bool = False) -> Campaign:
    """The results that `rillwatch process` wrote to a folder."""
    path = Path(folder) / "summary.json"
    data = read_bytes(path, _SUMMARY_LIMIT)
    try:
        summary = json.loads(data)
        if summary["format"] != 1:
            raise ValueError("a newer Rillwatch wrote it")
        settings = TypeAdapter(Settings).validate_python(summary["site"])
        epochs = tuple(EpochResult.model_validate(epoch) for epoch in summary["epochs"])
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
        raise InputError(path, f"is not the summary of `rillwatch process` ({cause})") from None
    return Campaign(
        settings,
        epochs,
        lambda epoch: (path.parent / (epoch.dem or "")).parent,
        include_unusable=include_unusable,
    )
