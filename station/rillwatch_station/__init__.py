"""The agent that runs on the Raspberry Pi at each rig.

A photo's way: `_controller` reports a trigger, `_triggers` records it, `_cameras` fetches the file and ties
it to that trigger, `_spool` keeps both, and `_uplink` sends them until the server's receipt. `_agent` is the
loop, fed by a live `_rig` or by a `_replay`.
"""

from rillwatch_station._check import Finding, check_station
from rillwatch_station._errors import StationError
from rillwatch_station._replay import ReplayEpoch, ReplayPhoto
from rillwatch_station._running import replay_photos, run_station
from rillwatch_station._settings import Configuration, read_settings
from rillwatch_station._spool.carry import Carried, Exported, export_spool, leave_receipt, read_carried
from rillwatch_station._status import Status, describe_status, read_status

__all__ = [
    "Carried",
    "Configuration",
    "Exported",
    "Finding",
    "ReplayEpoch",
    "ReplayPhoto",
    "StationError",
    "Status",
    "check_station",
    "describe_status",
    "export_spool",
    "leave_receipt",
    "read_carried",
    "read_settings",
    "read_status",
    "replay_photos",
    "run_station",
]
