"""The tables, split by subject, and the ways to start, reach and migrate the database."""

from rillwatch_server._database.alerts import Alert, AlertEvent, ServerFact
from rillwatch_server._database.base import Base
from rillwatch_server._database.epochs import IN_WORK, PENDING, Discard, Epoch, PrecisionMap
from rillwatch_server._database.notices import Notice, Subscription
from rillwatch_server._database.plans import Check, RigPlan
from rillwatch_server._database.records import (
    CounterSpan,
    File,
    Gap,
    OtherRecord,
    Photo,
    Reject,
    Telemetry,
    Tip,
)
from rillwatch_server._database.rigs import Command, Rig, SiteVersion, Visit
from rillwatch_server._database.users import Attempt, Link, Login, Token, User
from rillwatch_server._database.weather import GaugeChoice, WeatherFile

__all__ = [
    "IN_WORK",
    "PENDING",
    "Alert",
    "AlertEvent",
    "Attempt",
    "Base",
    "Check",
    "Command",
    "CounterSpan",
    "Discard",
    "Epoch",
    "File",
    "Gap",
    "GaugeChoice",
    "Link",
    "Login",
    "Notice",
    "OtherRecord",
    "Photo",
    "PrecisionMap",
    "Reject",
    "Rig",
    "RigPlan",
    "ServerFact",
    "SiteVersion",
    "Subscription",
    "Telemetry",
    "Tip",
    "Token",
    "User",
    "Visit",
    "WeatherFile",
]
