"""What the server has made of the story so far, and whether that is what should have come of it."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from sqlalchemy import func, select

from rillwatch._demo.field import Field
from rillwatch._demo.story import DEAD_CAMERA, Story
from rillwatch._figures import flags_note
from rillwatch_server import Backend
from rillwatch_server._database import PENDING, Alert, Epoch, Rig, Telemetry, Tip


@dataclass(frozen=True)
class Measurement:
    time: datetime
    status: str
    reason: str | None
    mean_change: float | None
    mean_change_95: float | None
    note: str = ""  # of its flags


@dataclass(frozen=True)
class Outcome:
    tips: int
    reports: int
    epochs: tuple[Measurement, ...]
    alert: str | None  # about the dead camera

    @property
    def measured(self) -> int:
        return sum(epoch.status not in PENDING for epoch in self.epochs)

    def awaited(self) -> str | None:
        """What the server has still to do once the station has sent everything."""
        if self.measured < len(self.epochs):
            return f"measuring epoch {self.measured + 1} of {len(self.epochs)}"
        return None if self.alert or self.fault() else f"waiting for the alert about {DEAD_CAMERA}"

    def fault(self) -> str | None:
        """Why a finished run has failed, if it has."""
        for epoch in self.epochs:
            if epoch.status != "ok":
                return f"the epoch of {epoch.time:%d %b %H:%M} is '{epoch.status}': {epoch.reason}"
        if all(epoch.mean_change is None for epoch in self.epochs):
            return "no epoch was compared with a reference"
        return None if self.tips and self.reports else "the station's tips or telemetry did not arrive"


def read_outcome(backend: Backend, rig: str) -> Outcome:
    with backend.transaction() as session:
        rig_id = session.scalar(select(Rig.id).where(Rig.name == rig))
        tips, reports = (
            session.scalar(select(func.count()).where(table.rig_id == rig_id)) or 0
            for table in (Tip, Telemetry)
        )
        epochs = session.scalars(select(Epoch).where(Epoch.rig_id == rig_id).order_by(Epoch.time))
        measurements = tuple(
            Measurement(
                e.time.astimezone(UTC),
                e.status,
                e.reason,
                e.mean_change,
                e.mean_change_95,
                flags_note(e.flags, e.usable),
            )
            for e in epochs
        )
        about_camera = Alert.rig_id == rig_id, Alert.subject == DEAD_CAMERA, Alert.closed_at.is_(None)
        return Outcome(
            tips, reports, measurements, session.scalar(select(Alert.message).where(*about_camera))
        )


def describe(outcome: Outcome, field: Field, story: Story) -> str:
    """Each epoch's measured change beside the simulation's own."""
    assert field.site.settings.region
    corners = np.array(field.site.settings.region)
    x, y = np.meshgrid(*np.linspace(corners.min(0), corners.max(0), 300).T)
    truths = [
        field.true_change(story.day(epoch.time.timestamp()).storm, x, y).mean() for epoch in outcome.epochs
    ]
    lines = [f"{'Epoch (UTC)':<15}{'Status':<8}{'Mean change':<20}Simulated"]
    for epoch, truth in zip(outcome.epochs, truths, strict=True):
        change = "none" if epoch.note.startswith("not usable") else "reference"
        if epoch.mean_change is not None and epoch.mean_change_95 is not None:
            measured = f"{1000 * epoch.mean_change:+.2f} ± {1000 * epoch.mean_change_95:.2f} mm"
            change = f"{measured:<20}{1000 * (truth - truths[0]):+.2f} mm"
        lines.append(f"{epoch.time:%d %b %H:%M}   {epoch.status:<8}{change}  {epoch.note}".rstrip())
    stored = f"Stored {outcome.tips} tips and {outcome.reports} reports of the station's health."
    return "\n".join([*lines, stored, f"Alert: {outcome.alert}"])
