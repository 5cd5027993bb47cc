"""The server's own folder: its settings, its secret and what `serve` recorded there."""

import hmac
import json
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from rillwatch_server._disk import locked, write_whole
from rillwatch_server._errors import RefusedError
from rillwatch_server._settings.values import Settings

KEY_FILE, SETTINGS_FILE, ADDRESSES_FILE = "secret.key", "server.toml", "addresses.json"
# What other commands must share with `serve`, even when run from a shell without its variables.
_SHARED_SETTINGS = {
    "database_url",
    "store_url",
    "store_options",
    "broker_url",
    "broker_ca_file",
    "broker_auth_dir",
    "broker_pid_file",
    "tls_cert_file",
    "tls_key_file",
}


@dataclass(frozen=True)
class Addresses:
    """Where phones and stations reach the server, and the ports behind those addresses."""

    url: str
    broker_url: str
    port: int | None = None
    mqtt_port: int | None = None


class DataFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.settings_file = self.path / SETTINGS_FILE
        self.postgres = self.path / "postgres"
        self.store = self.path / "store"
        self.incoming = self.path / "incoming"
        self.uploads = self.path / "uploads"
        self.scratch = self.path / "scratch"
        self.worker_pulse = self.path / "worker.alive"
        self._addresses = self.path / ADDRESSES_FILE
        self._shared = self.path / "last-settings.json"
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._key = self._own_key()
        except OSError as error:
            raise RefusedError(f"{path}: cannot keep the server's data here: {error.strerror}") from None

    def secret(self, purpose: str) -> str:
        """A secret that is always the same for this folder and purpose, and tells nothing of the others."""
        return hmac.new(self._key, purpose.encode(), "sha256").hexdigest()[:40]

    def has_key(self, key: bytes) -> bool:
        return hmac.compare_digest(self._key, key.strip())

    def adopt_key(self, key: bytes) -> None:
        write_whole(self.path / KEY_FILE, key)
        self._key = key.strip()

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Keeps every other `serve` and `restore` off this folder."""
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.path / "serve.lock", wait=False))
            except BlockingIOError:
                raise RefusedError(
                    f"{self.path}: another `rillwatch serve` is running on this folder"
                ) from None
            yield

    def record(self, addresses: Addresses, settings: Settings) -> None:
        shared = settings.model_dump(mode="json", include=_SHARED_SETTINGS, exclude_defaults=True)
        write_whole(self._shared, json.dumps({"format": 1, **shared}).encode())
        write_whole(self._addresses, json.dumps({"format": 1, **asdict(addresses)}).encode(), 0o644)

    def recorded_addresses(self) -> Addresses | None:
        known = _read_record(self._addresses, set(Addresses.__dataclass_fields__))
        return Addresses(**known) if {"url", "broker_url"} <= known.keys() else None

    def recorded_settings(self) -> dict[str, Any]:
        return _read_record(self._shared, _SHARED_SETTINGS)

    def _own_key(self) -> bytes:
        file = self.path / KEY_FILE
        with locked(self.path / "secret.lock"):
            if not file.exists():
                write_whole(file, secrets.token_hex(32).encode())
        return file.read_bytes().strip()


def _read_record(file: Path, names: set[str]) -> dict[str, Any]:
    try:
        return {name: value for name, value in json.loads(file.read_bytes()).items() if name in names}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, AttributeError) as error:
        raise RefusedError(f"{file}: cannot be read ({error}). Delete it; `serve` writes it anew.") from None
