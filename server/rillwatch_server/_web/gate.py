"""What every request passes before its body is read: all is closed unless it is listed here as open."""

import re
from urllib.parse import quote, urlencode, urlsplit

import anyio
from fastapi import HTTPException, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy.exc import OperationalError
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rillwatch_server._access.callers import Caller
from rillwatch_server._access.logins import login_caller
from rillwatch_server._access.tokens import token_caller
from rillwatch_server._backend import Backend
from rillwatch_server._rigs.state import home_zone
from rillwatch_server._web import limits
from rillwatch_server._web.cookies import LOGIN, is_https
from rillwatch_server._web.dependencies import too_low
from rillwatch_server._web.refusals import DATABASE_AWAY, is_api, refusal

OPEN = re.compile(r"/(healthz|sign-in|welcome|offline|service-worker\.js|app\.webmanifest|static/[^/]+)")
_OWN_SOURCES = ("script", "style", "img", "connect", "manifest", "worker")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; "
    + "".join(f"{kind}-src 'self'; " for kind in _OWN_SOURCES)
    + "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_ONLY_OVER_HTTPS = "Cross-Origin-Opener-Policy"  # elsewhere browsers log it as an error


class Gate:
    def __init__(self, app: ASGIApp, backend: Backend) -> None:
        self._app, self._backend = app, backend
        self._threads = anyio.CapacityLimiter(limits.DATABASE_TURNS // 2)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if scope["method"] == "HEAD":  # the web server leaves out the body
            scope = {**scope, "method": "GET"}
        request, most = Request(scope), limits.body_bytes(scope["path"])
        answer = await self._turned_away(request, most) or self._app
        return await answer(scope, _counted(receive, most), _with_headers(send, is_https(request)))

    async def _turned_away(self, request: Request, most: int) -> Response | None:
        request.state.caller, request.state.zone = None, "UTC"
        if not OPEN.fullmatch(request.scope["path"]):
            try:
                caller = await anyio.to_thread.run_sync(self._caller, request, limiter=self._threads)
            except OperationalError:
                return refusal(request, DATABASE_AWAY)
            if caller is None:
                return _to_sign_in(request)
            request.state.caller = caller
            # A route checks the role only after the body has been put on the disk.
            if limits.SURVEY_UPLOAD.fullmatch(request.scope["path"]) and not caller.may("technician"):
                return refusal(request, too_low(caller, "technician"))
        if request.method != "GET" and _from_another_site(request, self._backend.settings.public_url):
            return refusal(request, HTTPException(403, "This request came from another site's page."))
        if int(request.headers.get("content-length", 0)) > most:
            return refusal(request, limits.too_large(most))
        return None

    def _caller(self, request: Request) -> Caller | None:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        with self._backend.transaction() as session:
            if scheme.lower() == "bearer":
                return token_caller(session, token.strip(), self._backend.now())
            login, request.state.zone = request.cookies.get(LOGIN), home_zone(session)
            return login_caller(session, login, self._backend.now()) if login else None


def _to_sign_in(request: Request) -> Response:
    if request.method != "GET" or is_api(request):
        asked = "Sign in, or send a token." if is_api(request) else "You are signed out. Sign in again."
        return refusal(request, HTTPException(401, asked, {"WWW-Authenticate": "Bearer"}))
    wanted = f"{quote(request.scope['path'])}?{request.scope['query_string'].decode('latin-1')}".rstrip("?")
    return RedirectResponse("/sign-in" if wanted == "/" else f"/sign-in?{urlencode({'next': wanted})}", 303)


def _from_another_site(request: Request, public_url: str | None) -> bool:
    """By the browser's own word. This guards the forms that come before a login, too."""
    if site := request.headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    if (origin := request.headers.get("origin")) is None:
        return False
    return origin.partition("://")[2] not in {
        request.headers.get("host"),
        urlsplit(public_url or "//-").netloc,
    }


def _counted(receive: Receive, most: int) -> Receive:
    """For a body that does not state its length."""
    size = 0

    async def counting() -> Message:
        nonlocal size
        message = await receive()
        if (size := size + len(message.get("body", b""))) > most:
            raise limits.too_large(most)
        return message

    return counting


def _with_headers(send: Send, https: bool) -> Send:
    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start":
            headers = MutableHeaders(scope=message)
            for name, value in _HEADERS.items():
                if https or name != _ONLY_OVER_HTTPS:
                    headers.setdefault(name, value)
        await send(message)

    return sending
