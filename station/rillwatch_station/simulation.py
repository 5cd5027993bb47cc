"""The real agent on simulated hardware: give `open_agent` a clock and a `SimulatedBoard`, and step it."""

from rillwatch_station._agent import Agent
from rillwatch_station._assembly import open_agent
from rillwatch_station._controller import Readings, SimulatedBoard
from rillwatch_station._controller import Schedule as BoardSchedule

__all__ = ["Agent", "BoardSchedule", "Readings", "SimulatedBoard", "open_agent"]
