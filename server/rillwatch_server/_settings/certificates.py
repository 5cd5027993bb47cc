"""The server's TLS certificate, which is renewed while it runs, and when certificates end."""

import logging
import ssl
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from cryptography import x509

from rillwatch_server._errors import RefusedError
from rillwatch_server._settings.values import Settings

_RENEWAL_S = 60  # the two files of a pair are not replaced at once

log = logging.getLogger(__name__)


class Certificate:
    """Listeners keep `context`. Each new connection gets the newest pair that could be loaded."""

    def __init__(self, cert_file: Path, key_file: Path) -> None:
        self._files = cert_file, key_file
        self._seen = self._contents()
        self.context = self._newest = tls_context(*self._files)
        self.context.sni_callback = self._choose  # called also for a client that names no host

    def refresh(self) -> None:
        if (contents := self._contents()) != self._seen:
            self._seen = contents
            try:
                self._newest = tls_context(*self._files)
                log.info("%s: the renewed certificate is in use.", self._files[0])
            except RefusedError as error:
                log.warning("The certificate from before stays in use. %s", error)

    def _choose(self, connection: Any, _name: str | None, _context: Any) -> None:
        connection.context = self._newest

    def _contents(self) -> list[bytes]:
        with suppress(OSError):
            return [file.read_bytes() for file in self._files]
        return []


def tls_context(cert_file: Path, key_file: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert_file, key_file, password="")
    except OSError as error:
        raise RefusedError(f"{cert_file}, {key_file}: not a certificate and its key: {error}") from None
    return context


@dataclass(frozen=True)
class Validity:
    """Of the certificate in `file`. With `trouble`, it has no `end`."""

    file: Path
    end: datetime | None = None
    trouble: str | None = None


def validities(settings: Settings) -> Iterator[Validity]:
    """Of each certificate that the settings name."""
    own, key = settings.tls_cert_file, settings.tls_key_file
    for file in dict.fromkeys(filter(None, (own, settings.broker_ca_file, settings.watched_cert_file))):
        try:
            ends = [one.not_valid_after_utc for one in x509.load_pem_x509_certificates(file.read_bytes())]
            if file == own and key and not _is_being_renewed(file, key):
                tls_context(file, key)
        except (OSError, ValueError) as error:
            if not (file == settings.watched_cert_file and _is_not_given(file)):
                yield Validity(file, trouble=getattr(error, "strerror", None) or str(error))
        else:  # a chain begins with its own, and one of a bundle of authorities is enough
            yield Validity(file, max(ends) if file == settings.broker_ca_file and file != own else ends[0])


def _is_being_renewed(*files: Path) -> bool:
    return any(0 <= time.time() - file.stat().st_mtime < _RENEWAL_S for file in files)


def _is_not_given(file: Path) -> bool:
    """A link that leads nowhere, or a folder that we may not enter, is a fault."""
    try:
        file.lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False
