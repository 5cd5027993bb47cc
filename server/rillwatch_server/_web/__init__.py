"""All that speaks HTTP.

A request passes `gate`, and then a route in `api/` or `pages/`. Both read a rig's past through `history/`
and make their pictures with `drawing/`.
"""

from rillwatch_server._web.app import build_app

__all__ = ["build_app"]
