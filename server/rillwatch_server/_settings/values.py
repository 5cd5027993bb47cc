"""The server's settings: flags first, then `RILLWATCH_*` variables, then `server.toml` in its folder."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationError, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from rillwatch_config import TomlError, first_fault, read_toml
from rillwatch_server._errors import RefusedError

_PREFIX = "RILLWATCH_"
_FILE_SETTINGS = (
    "broker_ca_file",
    "broker_auth_dir",
    "broker_pid_file",
    "tls_cert_file",
    "tls_key_file",
    "watched_cert_file",
)


def _address(*schemes: str) -> AfterValidator:
    def check(url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
            raise ValueError(f"expected an address such as {schemes[0]}://HOST:PORT")
        return url.rstrip("/")

    return AfterValidator(check)


def _postgresql(url: str) -> str:
    scheme, _, rest = url.partition("://")
    if scheme.partition("+")[0] not in ("postgresql", "postgres") or not rest:
        raise ValueError("expected an address such as postgresql://USER:PASSWORD@HOST/DATABASE")
    return f"postgresql://{rest}"


Port = Annotated[int, Field(ge=0, le=65535)]
BrokerUrl = Annotated[str, _address("mqtt", "mqtts")]


class Settings(BaseSettings):
    """Every setting of the server. `docs/server.md` explains each."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: Port | None = None
    mqtt_host: str | None = None
    mqtt_port: Port | None = None
    public_url: Annotated[str, _address("https", "http")] | None = None
    public_broker_url: BrokerUrl | None = None

    database_url: Annotated[str, AfterValidator(_postgresql)] | None = Field(None, repr=False)
    store_url: str | None = None
    store_options: dict[str, Any] = Field(default_factory=dict, repr=False)

    broker_url: BrokerUrl | None = Field(None, repr=False)
    broker_ca_file: Path | None = None
    broker_auth_dir: Path | None = None
    broker_pid_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None
    watched_cert_file: Path | None = None
    https: bool = False

    worker: bool = True
    epoch_wait_s: float = Field(600, ge=0, le=7 * 86400)
    max_photo_mb: float = Field(250, gt=0)
    thin_after_days: int | None = Field(None, ge=1, le=36600)
    sweep_s: float = Field(10, ge=0.05, le=120)
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["text", "json"] = "text"

    @model_validator(mode="after")
    def _whole_certificate(self) -> "Settings":
        if (self.tls_cert_file is None) != (self.tls_key_file is None):
            raise ValueError("tls_cert_file and tls_key_file must be given together")
        if self.https and self.tls_cert_file is None:
            raise ValueError("https needs tls_cert_file and tls_key_file")
        return self


def read_settings(
    file: Path, flags: Mapping[str, Any] | None = None, fallback: Mapping[str, Any] | None = None
) -> Settings:
    """The settings in force. Flags that are None were not given; `fallback` yields to every source."""
    saved = _read_file(file)
    try:
        environment = EnvSettingsSource(Settings)()
    except SettingsError:
        raise RefusedError(f"{_PREFIX}STORE_OPTIONS: expected a JSON object") from None
    given = {name: value for name, value in (flags or {}).items() if value is not None}
    try:
        return Settings(**{**(fallback or {}), **saved, **environment, **given})
    except ValidationError as error:
        first = first_fault(error.errors())
        name = str(first.place[0]) if first.place else ""
        source = f"{file}: {name}".removesuffix(": ")
        if name in given:
            source = "--" + name.replace("_", "-")
        elif name in environment:
            source = _PREFIX + name.upper()
        raise RefusedError(f"{source}: {first.cause}") from None


def read_table(file: Path) -> dict[str, Any]:
    """A TOML file. An absent one is empty."""
    try:
        return read_toml(file)
    except FileNotFoundError:
        return {}
    except (OSError, TomlError) as error:
        raise RefusedError(f"{file}: {getattr(error, 'strerror', error)}") from None


def _read_file(file: Path) -> dict[str, Any]:
    saved = read_table(file)
    for name, value in saved.items():
        if name not in Settings.model_fields:
            near = difflib.get_close_matches(name.lower(), Settings.model_fields, n=1, cutoff=0)[0]
            raise RefusedError(f"{file}: there is no setting '{name}'. Did you mean '{near}'?")
        if name in _FILE_SETTINGS and isinstance(value, str):
            saved[name] = file.parent / value
    return saved
