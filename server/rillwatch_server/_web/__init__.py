"""All that speaks HTTP: the API and the pages."""

from rillwatch_server._web.app import build_app

__all__ = ["build_app"]
