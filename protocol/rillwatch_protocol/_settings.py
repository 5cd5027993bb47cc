"""The station's settings file, which the server writes and the station reads."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from rillwatch_protocol._fields import MAX_CAMERAS, CameraName, Model
from rillwatch_protocol._schedule import Schedule
from rillwatch_protocol._topics import USER_PATTERN

Positive = Annotated[float, Field(gt=0)]


class BrokerSettings(Model):
    """Where the broker is. `user` also names the rig's topics."""

    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    user: Annotated[str, Field(pattern=f"^{USER_PATTERN}$")]
    password: Annotated[str, Field(repr=False)] = ""
    tls: bool = False
    # For a broker whose certificate the system does not trust: the authority's, as a file or in place.
    ca_file: str | None = None
    ca_pem: str | None = None


class CameraEntry(Model):
    """One camera position: a body on USB known by `serial`, or a `folder` that stands for its card."""

    name: CameraName
    serial: str | None = None
    folder: str | None = None
    # The controller's power switch for it, from 1. By default its place in the list; 0 for none.
    power_channel: Annotated[int, Field(ge=0, le=MAX_CAMERAS)] | None = None

    @field_validator("serial", mode="before")
    @classmethod
    def _as_typed(cls, serial: object) -> object:
        return (str(serial).strip() or None) if isinstance(serial, str | int) else serial


class ControllerSettings(Model):
    """The Arduino and what is wired to it."""

    port: str | None = None  # /dev/serial/by-id/..., or "auto" for the only device there
    tip_mm: Annotated[float, Field(gt=0, le=100)] = 0.2
    soil_dry_v: float = 2.8  # the probe's output in dry and in saturated soil
    soil_wet_v: float = 1.2

    @model_validator(mode="after")
    def _span_a_range(self) -> Self:
        if self.soil_dry_v == self.soil_wet_v:
            raise ValueError("soil_dry_v and soil_wet_v must differ")
        return self


class CaptureSettings(Model):
    """How the cameras are fired and read."""

    trigger: Literal["relay", "usb"] = "relay"
    session: Literal["reopen", "held", "files"] = "reopen"  # "files" reopens, and reads no settings
    settle_s: Annotated[float, Field(ge=0)] = 5  # from the pulse to the first USB command
    poll_s: Positive = 900  # between looks at the cards when nothing fires
    deadline_s: Positive = 60  # for one step of a camera's work
    retry_s: Positive = 20  # before the first attempt to recover a camera
    free_cards: bool = True  # delete receipted files from a card that is filling up


class LimitSettings(Model):
    """What the station saves on."""

    telemetry_s: Positive = 300
    monthly_mb: Positive | None = None
    low_battery_v: Annotated[float, Field(ge=0)] = 11.8  # about 30 % of a 12 V lead battery
    shutdown_v: Annotated[float, Field(ge=0)] = 11.0
    shutdown_command: tuple[str, ...] = ()
    disk_reserve_mb: Annotated[float, Field(ge=0)] = 200  # years of tips and telemetry
    spool_mb: Positive | None = None


class StationSettings(Model):
    """The whole file. Paths in it are relative to its folder."""

    format: int = 1
    rig: Annotated[str, Field(min_length=1)]
    timezone: str = "UTC"
    spool: str | None = None
    broker: BrokerSettings
    controller: ControllerSettings = ControllerSettings()
    schedule: Schedule = Schedule()
    capture: CaptureSettings = CaptureSettings()
    limits: LimitSettings = LimitSettings()
    cameras: Annotated[tuple[CameraEntry, ...], Field(max_length=MAX_CAMERAS)] = ()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{name!r} is not a time zone such as 'Europe/Berlin'") from None
        return name

    @field_validator("cameras")
    @classmethod
    def _distinct(cls, cameras: tuple[CameraEntry, ...]) -> tuple[CameraEntry, ...]:
        names = [camera.name for camera in cameras]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"two cameras are named {twice[0]!r}")
        return cameras

    def to_table(self) -> dict[str, Any]:
        """The file's content, for a TOML writer."""
        return self.model_dump(mode="json", exclude_none=True)
