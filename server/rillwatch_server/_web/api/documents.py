"""Rows as the API gives them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import PENDING, Alert, Command, Epoch, Photo, Rig, Telemetry, Visit
from rillwatch_server._database.base import Json
from rillwatch_server._database.records import Recorded
from rillwatch_server._rigs.state import Health
from rillwatch_server._web.paths import API, epoch_path, image_url, rig_path

_FILES = ("dem", "precision", "ortho", "dod", "m3c2", "measured_targets")
_UNMEASURED: Json = {"cameras": {}, "targets": {}, "rejected_targets": []} | dict.fromkeys(
    (*_FILES, "mean_change", "mean_change_95", "soil_loss", "soil_loss_95")
)
WHY_PENDING = {
    "waiting": "Its photos have not all arrived yet.",
    "queued": "It waits for a worker.",
    "running": "It is being measured.",
}


def fields(row: object, *names: str) -> Json:
    values: dict[str, Any] = {name: getattr(row, name) for name in names}
    return {
        name: value.isoformat() if isinstance(value, datetime) else value for name, value in values.items()
    }


def record(row: Recorded, *names: str) -> Json:
    return {"id": row.record_id} | fields(row, "time", "time_uncertain", *names)


def rig(health: Health) -> Json:
    report = health.rig.report or {}
    named = "name", "hand_held", "timezone", "last_heard", "report_time", "maintenance_until"
    return fields(health.rig, *named) | {
        "url": API + rig_path(health.rig),
        "health": health.state,
        "alerts": [alert(one) for one in health.alerts],
        "battery_v": report.get("battery_v"),
        "cameras": report.get("cameras", []),
    }


def alert(row: Alert) -> Json:
    times = "since", "opened_at", "closed_at", "acknowledged_at", "acknowledged_by", "snoozed_until"
    named = fields(row, "id", "kind", "subject", "severity", "title", "message", "epoch_id", *times)
    return named | {"rig": row.rig.name if row.rig else None, "open": row.closed_at is None}


def visit(row: Visit) -> Json:
    return fields(row, "id", "time", "kind", "author", "text")


def command(owner: Rig, row: Command) -> Json:
    named = fields(
        row, "id", "action", "camera", "schedule", "author", "created_at", "expires", "outcome", "detail"
    )
    return named | {"trigger": row.trigger_id, "url": f"{API}{rig_path(owner)}/commands/{row.id}"}


def image(owner: Rig, row: Photo) -> Json:
    named = record(row, "camera", "name", "sha256", "size", "format", "shot", "serial", "problem")
    return named | {"trigger": row.trigger_id, "url": image_url(owner, row.sha256)}


def telemetry(row: Telemetry) -> Json:
    series = "battery_v", "panel_v", "temperature_c", "humidity_pct", "soil_moisture"
    return (row.report or {}) | record(row, *series)


def epochs(session: Session, owner: Rig, rows: Sequence[Epoch]) -> list[Json]:
    photos = defaultdict(list)
    triggers = Photo.trigger_id.in_([row.record_id for row in rows])
    for photo in session.scalars(select(Photo).where(Photo.rig_id == owner.id, triggers, Photo.stored)):
        photos[photo.trigger_id].append(photo)
    return [_epoch(owner, row, sorted(photos[row.record_id], key=lambda one: one.site_path)) for row in rows]


def _epoch(owner: Rig, row: Epoch, photos: Sequence[Photo]) -> Json:
    url = API + epoch_path(owner, row)
    result = _UNMEASURED | ({} if row.status in PENDING else row.result or {})
    return (
        result
        | {name: result[name] and f"{url}/files/{result[name]}" for name in _FILES}
        | fields(row, "id", "time_uncertain", "kind", "status", "site_version", "reference_id", "measured_at")
        | {
            "flags": row.flags if row.status == "ok" else [],
            "usable": row.status == "ok" and row.usable,
            "url": url,
            "time": row.time.astimezone(ZoneInfo(owner.timezone)).isoformat(),
            "reason": WHY_PENDING.get(row.status, row.reason),
            "trigger": row.record_id,
            "images": [photo.site_path for photo in photos],
            "image_urls": {one.site_path: image_url(owner, one.sha256) for one in photos},
        }
    )
