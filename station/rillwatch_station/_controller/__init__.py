"""The agent's side of the serial link to the controller, and a model of the controller itself.

`Controller` is all that the agent talks to. It speaks through a `Port`: `SerialPort` for a real board,
`SimulatedBoard` for the demo and for simulations. docs/controller.md gives the line format.
"""

from .events import Cursor, Event, Fired, Lost, Readings, Reason, Reset, Status, Tip
from .link import Controller, ControllerError, Port
from .model import SimulatedBoard
from .schedule import CAMERA_CHANNELS, LONGEST_HOLD, MOST_DAILY_TIMES, Schedule, utc_minutes
from .serial_port import SerialPort

__all__ = [
    "CAMERA_CHANNELS",
    "LONGEST_HOLD",
    "MOST_DAILY_TIMES",
    "Controller",
    "ControllerError",
    "Cursor",
    "Event",
    "Fired",
    "Lost",
    "Port",
    "Readings",
    "Reason",
    "Reset",
    "Schedule",
    "SerialPort",
    "SimulatedBoard",
    "Status",
    "Tip",
    "utc_minutes",
]
