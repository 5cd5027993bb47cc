"""Puts the routes together, behind the gate."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from fastapi import Depends, FastAPI, Response
from starlette.middleware.gzip import DEFAULT_EXCLUDED_CONTENT_TYPES, GZipMiddleware

from rillwatch_server._backend import Backend
from rillwatch_server._rigs.state import last_sweep
from rillwatch_server._web import assets
from rillwatch_server._web.api import (
    actions,
    answers,
    exports,
    files,
    history,
    metrics,
    mirror,
    modelling,
    older,
    pieces,
    plans,
    records,
    surveys,
    uploads,
)
from rillwatch_server._web.api import weather as weather_api
from rillwatch_server._web.api import zones as zones_api
from rillwatch_server._web.api.replies import Refusal, Reply, Time
from rillwatch_server._web.dependencies import Db, check_form_key
from rillwatch_server._web.gate import Gate
from rillwatch_server._web.limits import Analyses
from rillwatch_server._web.pages import (
    account,
    alerts,
    check,
    day,
    epoch,
    map_view,
    overview,
    plan,
    plot,
    results,
    review,
    rig,
    rig_life,
    setup,
    sign_in,
    tools,
    users,
    weather,
    zones,
)
from rillwatch_server._web.pages import history as history_page
from rillwatch_server._web.pages import modelling as modelling_page
from rillwatch_server._web.pages import older as older_page
from rillwatch_server._web.paths import API
from rillwatch_server._web.pieces import Assembly
from rillwatch_server._web.refusals import handle_refusals
from rillwatch_server._web.repeats import Repeats

_API = (
    *(metrics, older, records, files, actions, answers, exports, uploads, pieces, surveys, plans, history),
    *(mirror, modelling, weather_api, zones_api),
)
_PAGES = (
    *(plan, check),
    *(assets, sign_in, overview, alerts, rig, epoch, map_view, results, weather, zones, tools),
    *(modelling_page, older_page, setup, history_page, review, rig_life, day, plot, account, users),
)
_REFUSALS: dict[int | str, dict[str, Any]] = {"4XX": {"model": Refusal}, 503: {"model": Refusal}}
_COMPRESSED_ALREADY = *DEFAULT_EXCLUDED_CONTENT_TYPES, "image/tiff", "application/octet-stream"


class Readiness(Reply):
    """Whether stations are being heard, and when the rigs' health was last worked out."""

    ready: bool
    last_sweep: Time | None


def build_app(backend: Backend, ready: Callable[[], bool] = lambda: True) -> FastAPI:
    """`ready` says whether stations are being heard."""
    app = FastAPI(
        title="Rillwatch",
        version=version("rillwatch"),
        openapi_url=f"{API}/openapi.json",
        docs_url=None,  # both load scripts from another host
        redoc_url=None,
        redirect_slashes=False,
        dependencies=[Depends(check_form_key)],
    )
    app.state.backend, app.state.analyses = backend, Analyses()

    @app.get("/healthz", responses={503: {"model": Readiness}})
    def healthz(session: Db, response: Response) -> Readiness:
        state = Readiness(ready=ready(), last_sweep=last_sweep(session))
        response.status_code = 200 if state.ready else 503
        return state

    for module in _API:
        app.include_router(module.router, prefix=API, responses=_REFUSALS)
    for module in _PAGES:
        app.include_router(module.router, include_in_schema=False)
    handle_refusals(app)
    app.add_middleware(Assembly, backend=backend)
    app.add_middleware(Repeats, backend=backend)
    app.add_middleware(GZipMiddleware, compresslevel=5, exclude_content_types=_COMPRESSED_ALREADY)
    app.add_middleware(Gate, backend=backend)
    return app
