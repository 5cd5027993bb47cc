"""Asks one server about one rig. The token goes to that address alone, and into no message."""

import hashlib
import ipaddress
import logging
import os
import re
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote, unquote, urlsplit

import httpx
from pydantic import BaseModel, ValidationError

from rillwatch_surface import InputError, Parameter

TOKEN_VARIABLE = "RILLWATCH_TOKEN"
_TOKEN = re.compile(r"[!-~]+")
_PATH = re.compile(r"(?P<prefix>.*?)(/api/v1)?(/rigs/(?P<rig>[^/]+)(/.*)?)?/*")
_WAITS_S = (0.5, 2.0, 8.0)  # before each further try
_BUSY = (429, 502, 503, 504)
_TIMEOUT = httpx.Timeout(300, connect=15)

_log = logging.getLogger("rillwatch")
Model = TypeVar("Model", bound=BaseModel)
Answer = TypeVar("Answer")


class GoneError(InputError):
    """The server does not have that, or has it no longer."""


class RigClient:
    def __init__(self, url: str, rig: str | None, token: str | None, ca_file: Path | None) -> None:
        self.server, self.rig = _address(url, rig)
        token = (token or os.environ.get(TOKEN_VARIABLE, "")).strip()
        if not _TOKEN.fullmatch(token):
            cause = "is not a token" if token else "is not set"
            raise InputError(
                TOKEN_VARIABLE, f"{cause}. Make one on the server's Account page, and put it there"
            )
        is_secure = self.server.startswith("https:")
        if not (is_secure or _is_loopback(urlsplit(self.server).hostname or "")):
            _log.warning("%s is not https, so the token crosses the network as plain text", self.server)
        try:
            verify = ssl.create_default_context(cafile=ca_file) if is_secure else False
        except OSError as error:
            raise InputError(ca_file, f"cannot be read as a certificate ({error.strerror})") from None
        self._http = httpx.Client(
            base_url=f"{self.server}/api/v1/rigs/{quote(self.rig, safe='')}/",
            headers={"Authorization": f"Bearer {token}"},
            timeout=_TIMEOUT,
            verify=verify,
            follow_redirects=False,
            trust_env=is_secure,  # a proxy would read the token of a plain request
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def read(self, path: str, **query: Any) -> bytes:
        return self._ask(path, query, httpx.Response.read)

    def parse(self, model: type[Model], path: str, **query: Any) -> Model:
        try:
            return model.model_validate_json(self.read(path, **query))
        except ValidationError as error:
            fault = error.errors()[0]
            what = f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}".lstrip(": ")
            raise InputError(
                self.server, f"does not answer as this release of Rillwatch would ({what})"
            ) from None

    def save(self, path: str, file: Path) -> str:
        """Write the answer to a file, and give its SHA-256."""

        def write(reply: httpx.Response) -> str:
            digest = hashlib.sha256()
            with file.open("wb") as out:
                for piece in reply.iter_bytes():
                    out.write(piece)
                    digest.update(piece)
            return digest.hexdigest()

        return self._ask(path, {}, write)

    def _ask(self, path: str, query: Mapping[str, Any], take: Callable[[httpx.Response], Answer]) -> Answer:
        for wait_s in (*_WAITS_S, None):
            try:
                with self._http.stream("GET", path, params=query) as reply:
                    if reply.status_code == 200:
                        return take(reply)
                    if reply.status_code not in _BUSY or wait_s is None:
                        raise self._refusal(reply)
            except httpx.RequestError as error:
                if _is_distrusted(error):
                    cause = "its certificate is not trusted. If it has an authority of its own, give "
                    raise InputError(self.server, cause, Parameter("ca_file")) from None
                if wait_s is None:
                    cause = (
                        f"does not answer ({error or type(error).__name__}). Another try goes on from here"
                    )
                    raise InputError(self.server, cause) from None
            time.sleep(wait_s or 0)
        raise AssertionError("the last try returns or raises")

    def _refusal(self, reply: httpx.Response) -> InputError:
        if reply.status_code == 401:
            return InputError(self.server, "does not accept the token. It may have been revoked")
        if reply.is_redirect:
            to = reply.headers.get("location", "").partition("/api/v1/")[0].partition("?")[0]
            cause = (
                f"redirects to {to[:100]!r}, where the token is not sent. If you trust that address, give it"
            )
            return InputError(self.server, cause)
        said = reply.reason_phrase
        with suppress(ValueError, KeyError, TypeError):
            reply.read()
            said = str(reply.json()["detail"])
        cause = f"answers {reply.status_code} for the rig {self.rig!r}: {said[:200]!r}"
        return (GoneError if reply.status_code == 404 else InputError)(self.server, cause)


def _address(url: str, rig: str | None) -> tuple[str, str]:
    """The server's address and the rig's name. A refusal does not repeat the URL, which may hold a secret."""
    try:
        parts = urlsplit(url.strip())
        is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        httpx.URL(url.strip())
    except (ValueError, httpx.InvalidURL):
        is_web = False
    if not is_web or not (path := _PATH.fullmatch(parts.path)):
        raise InputError("URL", "give the server's address, such as https://example.org")
    if parts.username is not None:
        raise InputError("URL", f"must hold no name or password. The token goes in {TOKEN_VARIABLE}")
    named = path["rig"] and unquote(path["rig"])
    if rig and named and rig != named:
        raise InputError("URL", f"is that of the rig {named!r}, not of {rig!r}")
    if not (name := rig or named):
        raise InputError("URL", "names no rig. Give one like https://example.org/rigs/north")
    return f"{parts.scheme}://{parts.netloc}{path['prefix']}", name


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _is_distrusted(error: BaseException | None) -> bool:
    while error and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None
