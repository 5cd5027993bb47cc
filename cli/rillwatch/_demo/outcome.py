"""What the server has made of the story so far, and whether that is what should have come of it."""

from datetime import UTC

from rillwatch._demo.field import Field
from rillwatch._demo.story import DEAD_CAMERA, Story
from rillwatch._figures import flags_note
from rillwatch_server import RigSummary


class Outcome(RigSummary):
    @property
    def alert(self) -> str | None:
        return dict(self.alerts).get(DEAD_CAMERA)

    @property
    def measured(self) -> int:
        return sum(not epoch.pending for epoch in self.epochs)

    def awaited(self) -> str | None:
        """What the server has still to do once the station has sent everything."""
        if self.measured < len(self.epochs):
            return f"measuring epoch {self.measured + 1} of {len(self.epochs)}"
        return None if self.alert or self.fault() else f"waiting for the alert about {DEAD_CAMERA}"

    def fault(self) -> str | None:
        """Why a finished run has failed, if it has."""
        for epoch in self.epochs:
            if epoch.status != "ok":
                when = epoch.time.astimezone(UTC)
                return f"the epoch of {when:%d %b %H:%M} is '{epoch.status}': {epoch.reason}"
        if all(epoch.mean_change is None for epoch in self.epochs):
            return "no epoch was compared with a reference"
        return None if self.tips and self.reports else "the station's tips or telemetry did not arrive"


def describe(outcome: Outcome, field: Field, story: Story) -> str:
    """Each epoch's measured change beside the simulation's own."""
    truths = [field.true_mean_change(story.day(epoch.time.timestamp()).storm) for epoch in outcome.epochs]
    lines = [f"{'Epoch (UTC)':<15}{'Status':<8}{'Mean change':<20}Simulated"]
    for epoch, truth in zip(outcome.epochs, truths, strict=True):
        note = flags_note(epoch.flags, epoch.usable)
        change = "reference" if epoch.usable else "none"
        if epoch.mean_change is not None and epoch.mean_change_95 is not None:
            measured = f"{1000 * epoch.mean_change:+.2f} ± {1000 * epoch.mean_change_95:.2f} mm"
            change = f"{measured:<20}{1000 * (truth - truths[0]):+.2f} mm"
        lines.append(f"{epoch.time.astimezone(UTC):%d %b %H:%M}   {epoch.status:<8}{change}  {note}".rstrip())
    stored = f"Stored {outcome.tips} tips and {outcome.reports} reports of the station's health."
    return "\n".join([*lines, stored, f"Alert: {outcome.alert}"])
