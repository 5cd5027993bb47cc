"""Puts the routes together."""

from collections.abc import Callable

from fastapi import Depends, FastAPI, Request
from fastapi.responses import JSONResponse
from sqlalchemy.exc import OperationalError

from rillwatch_server._backend import Backend
from rillwatch_server._health.state import last_sweep
from rillwatch_server._web import api, pages
from rillwatch_server._web.dependencies import Db, signed_in


def build_app(backend: Backend, ready: Callable[[], bool] = lambda: True) -> FastAPI:
    """`ready` says whether stations are being heard."""
    app = FastAPI(title="Rillwatch", docs_url=None, redoc_url=None, openapi_url=None, redirect_slashes=False)
    app.state.backend = backend

    @app.get("/healthz")
    def healthz(session: Db) -> JSONResponse:
        swept = last_sweep(session)
        return JSONResponse(
            {"ready": ready(), "last_sweep": swept and swept.isoformat()}, 200 if ready() else 503
        )

    @app.exception_handler(OperationalError)
    def database_away(_request: Request, _error: OperationalError) -> JSONResponse:
        return JSONResponse({"detail": "The database does not answer."}, 503)

    app.include_router(pages.open_router)
    for router in (api.router, pages.router):
        app.include_router(router, dependencies=[Depends(signed_in)])
    return app
