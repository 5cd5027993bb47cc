"""What a technician's token may do."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, HTTPException
from pydantic import AwareDatetime

from rillwatch_protocol import Schedule
from rillwatch_server._campaigns.log import checked_visit_time
from rillwatch_server._database import Command
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._epochs.site_changes import log_visit
from rillwatch_server._health import actions
from rillwatch_server._health.retirement import set_retired
from rillwatch_server._health.thresholds import Thresholds, set_thresholds, thresholds_of
from rillwatch_server._rigs.commands import send_command
from rillwatch_server._rigs.register import rename_rig
from rillwatch_server._rigs.state import health_of
from rillwatch_server._web.api import replies
from rillwatch_server._web.dependencies import (
    AS_TECHNICIAN,
    Db,
    Technician,
    TheAlert,
    TheBackend,
    TheEpoch,
    TheRig,
)

router = APIRouter(route_class=replies.AsStored)

Text = Annotated[str, Body(embed=True)]
Time = Annotated[AwareDatetime, Body(embed=True)]


@router.post("/alerts/{alert_id}/acknowledge")
def acknowledge(caller: Technician, alert: TheAlert, session: Db, backend: TheBackend) -> replies.Alert:
    actions.acknowledge(session, alert, caller.name, backend.now())
    return replies.Alert.of(alert)


@router.post("/alerts/{alert_id}/snooze")
def snooze(
    caller: Technician, alert: TheAlert, until: Time, session: Db, backend: TheBackend
) -> replies.Alert:
    actions.snooze(session, alert, until, caller.name, backend.now())
    return replies.Alert.of(alert)


@router.delete("/alerts/{alert_id}/snooze")
def end_snooze(caller: Technician, alert: TheAlert, session: Db, backend: TheBackend) -> replies.Alert:
    actions.end_snooze(session, alert, caller.name, backend.now())
    return replies.Alert.of(alert)


@router.post("/alerts/{alert_id}/comments")
def comment(
    caller: Technician, alert: TheAlert, text: Text, session: Db, backend: TheBackend
) -> replies.Alert:
    actions.comment(session, alert, text, caller.name, backend.now())
    return replies.Alert.of(alert)


@router.patch("/rigs/{name}")
def change_rig(
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    new_name: Annotated[str | None, Body(alias="name")] = None,
    retired: Annotated[bool | None, Body()] = None,
) -> replies.Rig:
    """Rename it, retire it, or bring it back into use."""
    if retired is not None:
        set_retired(session, rig, retired, caller.name, backend.now())
    if new_name is not None:
        rename_rig(session, rig, new_name, caller.name, backend.now())
    return replies.Rig.of_health(health_of(session, [rig], backend.now())[0])


@router.post("/rigs/{name}/commands", status_code=202)
def command(
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    action: Text,
    camera: Annotated[str | None, Body()] = None,
    schedule: Schedule | None = None,
) -> replies.Command:
    sent = send_command(session, rig, action, caller.name, backend.now(), camera=camera, schedule=schedule)
    return replies.Command.of_rig(rig, sent)


@router.get("/rigs/{name}/commands/{command_id}")
def one_command(rig: TheRig, command_id: str, session: Db) -> replies.Command:
    if (sent := session.get(Command, command_id)) is None or sent.rig_id != rig.id:
        raise HTTPException(404, "There is no such command.")
    return replies.Command.of_rig(rig, sent)


@router.post("/rigs/{name}/visits", status_code=201)
def visit(
    caller: Technician, rig: TheRig, session: Db, backend: TheBackend, kind: Text, time: Time, text: Text = ""
) -> replies.Visit:
    now = backend.now()
    time = checked_visit_time(time, now, may_be_planned=kind == "tillage")
    return replies.Visit.of(log_visit(session, rig, kind, time, text, caller.name, now))


class Maintenance(replies.Reply):
    maintenance_until: replies.Time | None


@router.put("/rigs/{name}/maintenance")
def maintenance(
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    until: Annotated[AwareDatetime | None, Body(embed=True)] = None,
) -> Maintenance:
    actions.set_maintenance(session, rig, until, caller.name, backend.now())
    return Maintenance.of(rig)


@router.get("/rigs/{name}/thresholds")
def thresholds(rig: TheRig) -> Thresholds:
    return Thresholds(**dict(thresholds_of(rig)))  # with its defaults


@router.patch("/rigs/{name}/thresholds", dependencies=[AS_TECHNICIAN])
def change_thresholds(rig: TheRig, values: dict[str, Any]) -> Thresholds:
    set_thresholds(rig, values)
    return thresholds(rig)


@router.post("/rigs/{name}/epochs/{epoch_id}/measure", status_code=202, dependencies=[AS_TECHNICIAN])
def measure(rig: TheRig, epoch: TheEpoch, session: Db, backend: TheBackend) -> replies.Epoch:
    measure_again(session, epoch, backend.now())
    return replies.Epoch.of(session, rig, epoch)
