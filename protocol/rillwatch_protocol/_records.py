"""The facts that a station keeps until the server has them."""

from enum import IntEnum
from typing import Annotated, Literal

from pydantic import Field

from rillwatch_protocol._fields import (
    MAX_CAMERAS,
    CameraName,
    Count,
    FileSize,
    Id,
    Model,
    Sha256,
    SmallCount,
    Text,
    Time,
    Word,
)
from rillwatch_protocol._schedule import Schedule

CameraNames = Annotated[tuple[CameraName, ...], Field(max_length=MAX_CAMERAS)]
Sentences = Annotated[tuple[Text, ...], Field(max_length=MAX_CAMERAS)]


class Priority(IntEnum):
    """The order of photos on the link and of epochs in the queue. The lowest goes first."""

    PREVIEW = 0  # someone stands at the rig and waits for it
    DAILY = 10  # and what a person asked for
    STORM_EDGE = 20  # a storm's first and last
    STORM = 30
    SPARE = 40  # photos of no epoch, and the RAW of a pair


class Record(Model):
    """`id` is unique within a rig. A higher `revision` replaces the whole record, its time included."""

    type: Word
    id: Id
    revision: SmallCount = 0
    time: Time
    time_uncertain: bool = False


class Tip(Record):
    """One tip of the gauge. `count` runs on through resets, and starts again with a new `counter`."""

    type: Literal["tip"] = "tip"
    counter: Id
    count: Count
    depth_mm: Annotated[float, Field(gt=0, le=100)]
    suspect: Word | None = None  # "rate" (faster than any rain) or "relay" (during a relay pulse)


class Gap(Record):
    """From `time` to `end`, rain may have gone uncounted or untimed. It is never a dry spell."""

    type: Literal["gap"] = "gap"
    end: Time
    cause: Word  # "controller reset", "controller replaced", "log overflow"; the server adds its own
    # Tips that were counted in the gap. Each also has a Tip record, with an uncertain time.
    untimed_tips: Count = 0


class Trigger(Record):
    """A moment at which the cameras were fired together. It makes one epoch."""

    type: Literal["trigger"] = "trigger"
    kind: Word  # "daily", "rain", "after rain", "command", "backup", "recovered", "replay"
    priority: SmallCount = Priority.DAILY.value
    cameras: CameraNames  # those expected to answer
    missed: CameraNames = ()  # those of them from which the station has stopped expecting a photo


class PhotoFile(Record):
    """One file from a camera. Its bytes travel apart from it, and may be those of another photo too."""

    type: Literal["photo"] = "photo"
    camera: CameraName
    name: Text  # the path on the card or in the site folder; not unique, and not safe as a file name
    sha256: Sha256
    size: FileSize
    format: Word = "jpeg"  # "jpeg", "tiff", "png", "raw"
    shot: Id  # the same for the RAW and the JPEG of one exposure
    trigger: Id | None = None  # None for a backup-timer shot, or one that is not yet placed
    serial: Text | None = None
    camera_time: Text | None = None  # as the camera's clock had it, with "+02:00" if the photo gives its zone


class Preview(Record):
    """A small JPEG copy of a camera's photo, made if a command asks. Its bytes travel as a photo's do."""

    type: Literal["preview"] = "preview"
    camera: CameraName
    trigger: Id
    sha256: Sha256
    size: FileSize


class CameraSettings(Model):
    """What must not change between epochs."""

    focal_length_mm: float | None = None
    focus_mode: Text | None = None
    image_size: Text | None = None  # "6000x4000"
    image_format: Text | None = None
    auto_power_off: Text | None = None


class CameraHealth(Model):
    """`state` is "ok", "recovering", "failed", "missing", "unconfigured" or "unknown" (not yet tried).

    "failed" and "missing" mean that the station has tried all it can, and a person is needed.
    """

    name: CameraName
    state: Word
    fault: Text | None = None  # a sentence that says what to do
    since: Time | None = None  # when the fault began
    serial: Text | None = None
    model: Text | None = None
    last_seen: Time | None = None
    last_photo: Time | None = None
    missed_triggers: SmallCount = 0  # in a row, up to now
    power_cycles: SmallCount = 0  # since the fault began
    card_free_bytes: Count | None = None
    card_total_bytes: Count | None = None
    settings: CameraSettings = CameraSettings()
    settings_changed: Sentences = ()  # against those first seen, until "accept settings" is sent


class ControllerHealth(Model):
    """`state` is "ok", "silent", "unknown" (not yet heard) or "none" (the rig has no controller)."""

    state: Word
    fault: Text | None = None
    last_seen: Time | None = None
    uptime_s: float | None = None
    resets: Count = 0  # cumulative
    tip_count: Count | None = None
    rejected_edges: Count | None = None
    clock_error_s: float | None = None
    counter: Id | None = None  # that of the tips which `tip_count` counts
    tip_mm: Annotated[float, Field(gt=0, le=100)] | None = None
    # This spool knows nothing of the gauge before then: it is new, was damaged, or had another controller.
    logged_since: Time | None = None


class ClockHealth(Model):
    """`source` is what the station's times rest on: "system" (NTP), "server", "controller" or "none"."""

    source: Word
    error_s: float | None = None  # the Pi's own clock minus the true time; records are corrected for it


class Backlog(Model):
    """What still waits for its receipt."""

    records: Count = 0
    photos: Count = 0
    photo_bytes: Count = 0
    oldest: Time | None = None
    set_aside: Count = 0  # records and files that the server refused
    held: Word | None = None  # why photos are put off: "battery" or "budget"
    month_bytes: Count = 0
    month_budget_bytes: Count | None = None


class Telemetry(Record):
    """The rig's state. None means not measured. A replay has no cameras and no controller to report."""

    type: Literal["telemetry"] = "telemetry"
    mode: Word = "run"  # or "replay", after which silence is no fault
    interval_s: float | None = None  # the next one is due within this
    agent_version: Text | None = None
    uptime_s: float | None = None
    run: Id | None = None  # drawn at each start of the agent
    battery_v: float | None = None
    panel_v: float | None = None
    temperature_c: float | None = None
    humidity_pct: float | None = None
    soil_moisture: float | None = None  # 0 at the probe's dry reading, 1 at its wet one
    disk_free_bytes: Count | None = None
    disk_total_bytes: Count | None = None
    disk_full: bool = False  # photos are being left on the cards
    backlog: Backlog = Backlog()
    clock: ClockHealth | None = None
    controller: ControllerHealth | None = None
    cameras: Annotated[tuple[CameraHealth, ...], Field(max_length=MAX_CAMERAS)] = ()
    unknown_serials: Sentences = ()
    schedule: Schedule | None = None
    problems: Sentences = ()  # whatever else needs a person, such as a missing setting


class Answer(Record):
    """What came of a command: "done", "failed", "expired" or "refused"."""

    type: Literal["answer"] = "answer"
    command: Id
    outcome: Word
    detail: Text = ""
    trigger: Id | None = None  # the one that "photograph" made


class UnknownRecord(Record):
    """A record of a type that only a newer station knows, with its whole JSON text."""

    text: str


class BadRecord(Model):
    """A record that breaks the rules. Without an `id` it cannot be given a receipt."""

    id: Id | None
    revision: SmallCount
    reason: Text
    text: str
