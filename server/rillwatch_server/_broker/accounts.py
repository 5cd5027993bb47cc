"""Checks passwords for the embedded broker, and writes them out for Mosquitto."""

import hashlib
import hmac
import logging
import os
import signal
import stat
from contextlib import suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

import psutil
from sqlalchemy import func, select
from sqlalchemy.exc import DBAPIError

from rillwatch_server._backend import Backend
from rillwatch_server._broker.rights import SERVER_USER, hash_password, mosquitto_acl, password_fits
from rillwatch_server._database import Rig
from rillwatch_server._database.connect import Lock
from rillwatch_server._disk import replacing
from rillwatch_server._errors import RefusedError

log = logging.getLogger(__name__)


def server_login(backend: Backend) -> tuple[str, str]:
    """The user and password in `broker_url`, or else the server's own."""
    given = urlsplit(backend.settings.broker_url or "")
    if given.username:
        return unquote(given.username), unquote(given.password or "")
    return SERVER_USER, backend.folder.secret("broker")


def admits(backend: Backend, user: str, password: str) -> bool:
    if user == SERVER_USER:
        return hmac.compare_digest(password.encode(), server_login(backend)[1].encode())
    if not user.isprintable():
        return False
    try:
        with backend.transaction() as session:
            stored = session.scalar(select(Rig.password_hash).where(Rig.broker_user == user))
    except DBAPIError as error:  # not a wrong password, so the station must not be told so
        raise ConnectionError("the database does not answer") from error
    return stored is not None and password_fits(password, stored)


def write_mosquitto_files(backend: Backend) -> None:
    """Keep `passwords` and `acl` in `broker_auth_dir` up to date, and tell Mosquitto when they change."""
    folder = backend.settings.broker_auth_dir
    if folder is None:
        return
    user, password = server_login(backend)
    steady_salt = hashlib.sha256(backend.folder.secret("broker salt").encode()).digest()[:12]
    with backend.transaction() as session:
        session.execute(select(func.pg_advisory_xact_lock(Lock.RIG_NAMES.value, 0)))
        rigs = session.execute(select(Rig.broker_user, Rig.password_hash).order_by(Rig.id)).all()
        logins = [(user, hash_password(password, steady_salt)), *rigs]
        wanted = {
            folder / "acl": mosquitto_acl(user).encode(),
            folder / "passwords": "".join(f"{name}:{hashed}\n" for name, hashed in logins).encode(),
        }
        try:
            stale = [path for path, text in wanted.items() if not path.exists() or path.read_bytes() != text]
            for path, text in wanted.items():
                if path in stale:
                    with replacing(path) as file:
                        file.write(text)
                        _share(file.fileno(), folder)
                elif path.stat().st_mode & stat.S_IROTH:  # as an earlier release left it
                    with suppress(PermissionError), path.open("rb") as file:
                        _share(file.fileno(), folder)
        except OSError as error:
            raise RefusedError(f"{folder}: cannot write the broker's files: {error.strerror}") from None
    if stale:
        _reload(backend)


def _share(file: int, folder: Path) -> None:
    """Let those read the file who may enter its folder, with the narrowest mode that does so.

    Mosquitto from 2.0.16 on warns of a file that all may read, and says that it will come to refuse it.
    """
    outer = folder.stat()
    for owner in (-1, outer.st_gid), (outer.st_uid, -1):
        with suppress(PermissionError):
            os.fchown(file, *owner)
    inner, for_group = os.fstat(file), bool(outer.st_mode & stat.S_IXGRP)
    has_list = False
    with suppress(OSError, AttributeError):
        has_list = "system.posix_acl_access" in os.listxattr(folder)
    as_folder = inner.st_uid == outer.st_uid and (inner.st_gid == outer.st_gid or not for_group)
    narrow = as_folder and not has_list and not outer.st_mode & stat.S_IXOTH
    os.fchmod(file, (0o640 if for_group else 0o600) if narrow else 0o644)


def _reload(backend: Backend) -> None:
    if (pid_file := backend.settings.broker_pid_file) is None:
        return
    try:
        pid = int(pid_file.read_text())
        if psutil.Process(pid).name() != "mosquitto":
            raise ValueError(f"process {pid} is not Mosquitto")
        os.kill(pid, signal.SIGHUP)
    except (OSError, ValueError, psutil.Error) as error:
        log.warning("%s: could not tell Mosquitto to read its passwords again: %s", pid_file, error)
