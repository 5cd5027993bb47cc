"""The server's log, as lines of text or of JSON. No secret reaches either."""

import json
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Any
from urllib.parse import unquote

from rillwatch_server._settings.values import Settings

_HIDDEN = "***"
_SHORTEST_SECRET = 6  # hiding a shorter one wherever it occurs would garble the log, and so spell it out
_FIELDS = ("rig", "epoch", "status")  # that a record may bring in `extra`
_IN_ADDRESS = re.compile(r"(?<=://)[^/\s:@]*:([^/\s]+)@")
_NAMED = re.compile(
    r"""(?i)(\bbearer\s+|[?&]key=|"""
    r"""(?:password|secret|token|signature|credential)['"]?(?:=|['"]: ?)['"]?)[^\s&'",]+"""
)
_SECRET_OPTION = re.compile(r"(?i)key|secret|token|password")


class LogFormat(logging.Formatter):
    """Hides what looks like a secret, and those of `settings` wherever another library repeats them."""

    def __init__(self, settings: Settings, secrets: Iterable[str] = ()) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s")
        self._as_json = settings.log_format == "json"
        self._cleaned = partial(without_secrets, secrets=(*secrets, *secrets_of(settings)))

    def format(self, record: logging.LogRecord) -> str:
        if not self._as_json:
            return self._cleaned(super().format(record))
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self._cleaned(record.getMessage()),
            **{name: getattr(record, name) for name in _FIELDS if hasattr(record, name)},
        }
        if record.exc_info:
            fields["traceback"] = self._cleaned(self.formatException(record.exc_info))
        return json.dumps(fields, default=str)


def without_secrets(text: str, secrets: Iterable[str]) -> str:
    for secret in sorted((one for one in secrets if len(one) >= _SHORTEST_SECRET), key=len, reverse=True):
        if not _SECRET_OPTION.fullmatch(secret):  # a password "password" must not hide the sign of another
            text = text.replace(secret, _HIDDEN)
    return _NAMED.sub(rf"\1{_HIDDEN}", _IN_ADDRESS.sub(f"{_HIDDEN}@", text))


class _StandardError(logging.StreamHandler):  # type: ignore[type-arg]
    """The handler that `log_to_stderr` adds. Those of a program that embeds the server are left alone."""


def log_to_stderr() -> None:
    """Before `serve` or `work`: log to standard error, at the level and in the format of the settings."""
    handler = _StandardError()
    handler.setFormatter(LogFormat(Settings.model_construct()))
    logging.basicConfig(level=logging.ERROR, handlers=[handler])
    logging.captureWarnings(True)


def apply_log_settings(settings: Settings, secrets: Iterable[str]) -> None:
    logging.getLogger("rillwatch_server").setLevel(settings.log_level.upper())
    for handler in logging.getLogger().handlers:
        if isinstance(handler, _StandardError):
            handler.setFormatter(LogFormat(settings, secrets))


def secrets_of(settings: Settings) -> Iterator[str]:
    for url in (settings.database_url, settings.broker_url, settings.store_url):
        for password in _IN_ADDRESS.findall(url or ""):
            yield from (password, unquote(password))
    yield from _secret_options(settings.store_options)


def _secret_options(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secret_options(value)
        elif isinstance(value, str) and _SECRET_OPTION.search(name):
            yield value
