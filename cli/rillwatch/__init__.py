"""The `rillwatch` command."""

from rillwatch._main import main

__all__ = ["main"]
