"""What a technician at the rig wants to know, read from the spool while the agent runs."""

from dataclasses import dataclass
from datetime import datetime

from rillwatch_protocol import Backlog, Telemetry
from rillwatch_station._settings import Configuration
from rillwatch_station._spool.database import NAME
from rillwatch_station._spool.spool import MEGABYTE, read_spool


@dataclass(frozen=True)
class Status:
    """The backlog is as of now. `telemetry` and `link_fault` are from the agent's last report."""

    backlog: Backlog
    refusals: tuple[str, ...] = ()
    telemetry: Telemetry | None = None
    link_fault: str | None = None


def read_status(configuration: Configuration) -> Status:
    """From the spool, whether or not the agent runs."""
    if not (configuration.spool / NAME).exists():
        return Status(Backlog())
    with read_spool(configuration.spool) as spool:
        last = spool.db.recall("status", {})
        telemetry = Telemetry.model_validate(last["telemetry"]) if last else None
        return Status(spool.backlog(), tuple(spool.refusals()), telemetry, spool.db.recall("link"))


def describe_status(status: Status, configuration: Configuration) -> list[str]:
    """The lines that `rillwatch station status` prints."""

    def local(time: datetime) -> str:
        return f"{time.astimezone(configuration.zone):%Y-%m-%d %H:%M %Z}"

    backlog, last = status.backlog, status.telemetry
    oldest = f", the oldest from {local(backlog.oldest)}" if backlog.oldest else ""
    lines = [
        f"Rig {configuration.settings.rig}, spool {configuration.spool}",
        f"Backlog: {backlog.photos} photos ({backlog.photo_bytes / MEGABYTE:.1f} MB) "
        f"and {backlog.records} records{oldest}",
        *(f"Set aside: {refusal}" for refusal in status.refusals),
    ]
    if last is None:
        return [*lines, "The agent has not run yet."]
    budget = last.backlog.month_budget_bytes
    lines += [
        f"Last report: {local(last.time)}{' (the clock was not set)' if last.time_uncertain else ''}",
        f"Server: {status.link_fault or 'answered when last tried'}",
        f"Data this month: {last.backlog.month_bytes / MEGABYTE:.0f} MB"
        + (f" of {budget / MEGABYTE:.0f} MB" if budget else ""),
    ]
    if last.backlog.held:
        lines.append(f"Photos are put off to spare the {last.backlog.held}.")
    if last.disk_full:
        lines.append("The disk is full, so photos are left on the cards.")
    if last.battery_v is not None:
        lines.append(f"Battery: {last.battery_v:.2f} V")
    if last.controller:
        lines.append(f"Controller: {last.controller.state}. {last.controller.fault or ''}".rstrip())
    for camera in last.cameras:
        lines.append(
            " ".join(
                (f"{camera.name}: {camera.state}.", camera.fault or "", *camera.settings_changed)
            ).strip()
        )
    lines += [f"A camera with the serial {serial} is not in the settings." for serial in last.unknown_serials]
    return [*lines, *last.problems]
