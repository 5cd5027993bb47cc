"""Fills templates, and ends a form's request."""

import re
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from rillwatch_server._access.logins import form_key
from rillwatch_server._health.finding import local_time
from rillwatch_server._web import limits, paths, wording
from rillwatch_server._web.assets import asset
from rillwatch_server._web.cookies import NEWS, set_cookie
from rillwatch_surface import SETTLING
from rillwatch_surface.geometry import rings_of

_NEWS_S = 30
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.globals.update(
    API=paths.API,
    SETTLING=SETTLING,
    asset=asset,
    body_bytes=limits.body_bytes,
    epoch_path=paths.epoch_path,
    image_url=paths.image_url,
    estimate=wording.estimate,
    interval=wording.interval,
    round_step=wording.round_step,
    rings_of=rings_of,
    rig_path=paths.rig_path,
)
_TEMPLATES.filters.update(
    battery_outlook=wording.battery_outlook,
    by_label=wording.by_label,
    millimetres=wording.millimetres,
    signed=wording.signed,
    figure=wording.figure,
    flags_note=wording.flags_note,
    percent=wording.percent,
    short_time=wording.short_time,
    when=local_time,
)


def page(request: Request, template: str, status: int = 200, /, **values: Any) -> Response:
    caller, now = request.state.caller, request.app.state.backend.now()
    shared = {
        "who": caller,
        "form_key": form_key(caller.login) if caller and caller.login else "",
        "news": "" if from_script(request) else unquote(request.cookies.get(NEWS, "")),
        "now": now,
        "ago": partial(wording.ago, now=now),
        "asked": request.query_params,
        # A frame that was set out with a tape has no north.
        "up": "y" if "rig" in values and values["rig"].hand_held and not values["rig"].place else "N",
        "zone": values["rig"].timezone if "rig" in values else request.state.zone,
    }
    html = _TEMPLATES.get_template(template).render(shared | values)
    response = HTMLResponse(without_scratch(request, html), status)
    if shared["news"]:
        set_cookie(request, response, NEWS, "", 0)
    return response


def without_scratch(request: Request, text: str) -> str:
    """Libraries name a file by its whole path, which on this server or a worker's is in a scratch folder."""
    if "/scratch/" not in text:
        return text
    own = re.escape(str(request.app.state.backend.folder.scratch))
    return re.sub(rf"(?:{own}|(?<![\w/.-])(?:/[\w.-]+)*/scratch)/tmp\w+/files/(?:[\w.-]+/)*", "", text)


def from_script(request: Request) -> bool:
    """Our script sends forms itself, so that a refusal or a lost signal costs nothing that was typed."""
    return "x-from-script" in request.headers


def done(request: Request, path: str, news: str = "") -> Response:
    """Go on to `path`, which will show `news`."""
    response = JSONResponse({"next": path}) if from_script(request) else RedirectResponse(path, 303)
    if news:
        set_cookie(request, response, NEWS, news, _NEWS_S)
    return response
