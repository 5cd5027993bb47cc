"""What the API answers, as `openapi.json` describes it. Each model is filled from its row."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict, PlainSerializer, WithJsonSchema
from sqlalchemy import select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server import _database as rows
from rillwatch_server._rigs.state import Health
from rillwatch_server._web.paths import API, epoch_path, image_url, rig_path
from rillwatch_surface import EpochResult, Reading
from rillwatch_surface.model import FILE_FIELDS, Status

# With +00:00, where pydantic would write Z.
Time = Annotated[
    datetime,
    PlainSerializer(datetime.isoformat, when_used="json"),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Pending = Literal["waiting", "queued", "running"]

_UNMEASURED: dict[str, Any] = {"cameras": {}, "targets": {}, "rejected_targets": []} | dict.fromkeys(
    (*FILE_FIELDS, "mean_change", "mean_change_95", "soil_loss", "soil_loss_95")
)
WHY_PENDING = {
    "waiting": "Its photos have not all arrived yet.",
    "queued": "It waits for a worker.",
    "running": "It is being measured.",
}


class AsStored(APIRoute):
    """What a station never reported, or an engine never measured, is left out, and gets no default."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options["response_model_exclude_unset"] = True
        super().__init__(*arguments, **options)


class Reply(BaseModel):
    model_config = ConfigDict(defer_build=True)

    @classmethod
    def of(cls, row: object, **given: object) -> Self:
        """Each field that is not given is the row's attribute of that name."""
        return cls(**{name: getattr(row, name) for name in cls.model_fields.keys() - given.keys()} | given)


class Page(Reply):
    """One page of a list. `next` is the path of the following one."""

    next: str | None


class Refusal(Reply):
    """One sentence that says why."""

    detail: str


class FilesRead(Reply):
    """How each file that was sent was understood, and what is doubtful in them."""

    readings: list[Reading]
    warnings: list[str]


class Alert(Reply):
    """Without a `rig` it is about the server. `subject` is the camera or target, or empty.

    An open one is `recovering` while its fault is gone. The `message` of a closed one gives no advice.
    """

    id: int
    rig: str | None
    kind: str
    subject: str
    severity: Literal["info", "warning", "critical"]
    title: str
    message: str
    epoch_id: int | None
    open: bool
    recovering: bool
    since: Time
    opened_at: Time
    closed_at: Time | None
    acknowledged_at: Time | None
    acknowledged_by: str | None
    snoozed_until: Time | None

    @classmethod
    def of(cls, row: Any, **given: object) -> Self:
        return super().of(
            row, rig=row.rig and row.rig.name, open=row.closed_at is None, message=row.text, **given
        )


class AlertEvent(Reply):
    """Without an `author` it was the server's doing."""

    time: Time
    action: str
    author: str | None
    text: str


class AlertWithEvents(Alert):
    """`events` are the latest hundred. `events_url` lists all."""

    events: list[AlertEvent]
    events_url: str


class Rig(Reply):
    """A rig or a hand-held plot. `alerts` are the open ones, and `cameras` are as of `report_time`.

    While its station is `silent`, the cameras' states are "unknown".
    """

    name: str
    url: str
    hand_held: bool
    timezone: str
    health: Literal["critical", "warning", "maintenance", "new", "ok", "retired"]
    alerts: list[Alert]
    last_heard: Time | None
    silent: bool
    report_time: Time | None
    maintenance_until: Time | None
    retired_at: Time | None
    battery_v: float | None
    cameras: list[protocol.CameraHealth]

    @classmethod
    def of_health(cls, health: Health, **given: object) -> Self:
        return cls.of(
            health.rig,
            url=API + rig_path(health.rig),
            health=health.state,
            silent=health.silent,
            alerts=[Alert.of(one) for one in health.alerts],
            battery_v=health.report and health.report.battery_v,
            cameras=health.report.cameras if health.report else [],
            **given,
        )


class Visit(Reply):
    """An entry of a rig's log."""

    id: int
    time: Time
    kind: str
    author: str
    text: str


class Command(Reply):
    """`outcome` is null until the station answers or the command expires. It may make a `trigger`."""

    id: str
    url: str
    action: str
    camera: str | None
    schedule: protocol.Schedule | None
    author: str
    created_at: Time
    expires: Time
    outcome: str | None
    detail: str
    trigger: str | None

    @classmethod
    def of_rig(cls, rig: rows.Rig, row: rows.Command) -> Self:
        return cls.of(row, trigger=row.trigger_id, url=f"{API}{rig_path(rig)}/commands/{row.id}")


class Reject(Reply):
    """A station's message that was set aside."""

    id: int
    time: Time
    topic: str
    reason: str


class Record(Reply):
    """`id` is the station's own."""

    id: str
    time: Time
    time_uncertain: bool

    @classmethod
    def of(cls, row: Any, **given: object) -> Self:
        return super().of(row, id=row.record_id, **given)


class Image(Record):
    """A photo whose bytes are at `url`. `problem` says why the last measurement could not use it."""

    url: str
    camera: str
    name: str
    sha256: str
    size: int
    format: str
    shot: str
    serial: str | None
    problem: str | None
    trigger: str | None


class Tip(Record):
    """One tip of the gauge. A `suspect` one names the doubt."""

    depth_mm: float
    counter: str
    count: int
    suspect: str | None


class Gap(Record):
    """From `time` to `end`, rain may have gone uncounted."""

    end: Time
    cause: str
    untimed_tips: int


class Report(protocol.Telemetry):
    """A station's report. What it did not measure is left out, or null."""

    time: Time

    @classmethod
    def of(cls, row: rows.Telemetry) -> Self:
        kept = (
            "time",
            "time_uncertain",
            "battery_v",
            "panel_v",
            "temperature_c",
            "humidity_pct",
            "soil_moisture",
        )
        return cls.model_validate(
            (row.report or {}) | {name: getattr(row, name) for name in kept} | {"id": row.record_id}
        )


class Epoch(EpochResult):
    """The engine's result, with URLs in its file fields. While it is pending it has no figures."""

    model_config = ConfigDict(defer_build=True, extra="allow")  # what an earlier engine stored

    id: int
    url: str
    time: Time
    time_uncertain: bool
    kind: str
    trigger: str
    status: Status | Pending  # type: ignore[assignment]
    site_version: int | None
    reference_id: int | None
    measured_at: Time | None
    image_urls: dict[str, str]

    @classmethod
    def of(cls, session: Session, rig: rows.Rig, row: rows.Epoch, **given: object) -> Self:
        return cls.of_all(session, rig, [row], **given)[0]

    @classmethod
    def of_all(
        cls, session: Session, rig: rows.Rig, epochs: Sequence[rows.Epoch], **given: object
    ) -> list[Self]:
        photos = defaultdict(list)
        own = rows.Photo.rig_id == rig.id, rows.Photo.trigger_id.in_([row.record_id for row in epochs])
        for photo in session.scalars(select(rows.Photo).where(*own, rows.Photo.stored)):
            photos[photo.trigger_id].append(photo)
        return [cls.model_validate(_epoch_fields(rig, row, photos[row.record_id]) | given) for row in epochs]


def _epoch_fields(rig: rows.Rig, row: rows.Epoch, photos: Sequence[rows.Photo]) -> dict[str, Any]:
    url, photos = API + epoch_path(rig, row), sorted(photos, key=lambda one: one.site_path)
    result = _UNMEASURED | ({} if row.status in rows.PENDING else row.result or {})
    own = "id", "time_uncertain", "kind", "status", "site_version", "reference_id", "measured_at"
    return (
        result
        | {name: result[name] and f"{url}/files/{result[name]}" for name in FILE_FIELDS}
        | {name: getattr(row, name) for name in own}
        | {
            "flags": row.flags if row.status == "ok" else [],
            "usable": row.status == "ok" and row.usable,
            "url": url,
            "time": row.time.astimezone(ZoneInfo(rig.timezone)),
            "reason": WHY_PENDING.get(row.status, row.reason),
            "trigger": row.record_id,
            "images": [photo.site_path for photo in photos],
            "image_urls": {one.site_path: image_url(rig, one.sha256) for one in photos},
        }
    )
