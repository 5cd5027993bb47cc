"""The `rillwatch` command, and a server's rigs from Python."""

from rillwatch._main import main
from rillwatch._remote import Pulled, open_rig, pull_rig

__all__ = ["Pulled", "main", "open_rig", "pull_rig"]
