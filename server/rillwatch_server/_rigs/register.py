"""Registers rigs, and makes their stations' settings."""

import re
import secrets
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import tomli_w
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_protocol import MAX_CAMERAS, BrokerSettings, CameraEntry, StationSettings
from rillwatch_server._backend import Backend
from rillwatch_server._broker.accounts import server_login, write_mosquitto_files
from rillwatch_server._broker.rights import SERVER_USER, hash_password, password_fits
from rillwatch_server._database import Rig
from rillwatch_server._database.connect import Lock
from rillwatch_server._disk import file_hash, write_whole
from rillwatch_server._epochs.inputs import current_site
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import find_rig, lock_rig
from rillwatch_server._rigs.sites import save_site
from rillwatch_server._toml import read_toml
from rillwatch_surface import InputError, Site, read_site

_NAME_CHARACTERS = 64


def add_rig(backend: Backend, name: str, site: Path, config: Path) -> None:
    """Register the rig with the site folder's contents, and write its station's settings to `config`.

    For a rig that exists, the site becomes its next version, and a settings file keeps what was edited in it.
    """
    check_name(name)
    try:
        contents = marks_by_hash(read_site(site), site)
    except InputError as error:
        raise RefusedError(str(error)) from None
    edited = read_toml(config)
    if edited and edited.get("rig") != name:
        raise RefusedError(
            f"{config}: holds something other than the settings of '{name}'. Name another file."
        )
    with backend.transaction() as session:
        if rig := find_rig(session, name):
            save_site(session, rig, contents, "rig add", backend.now())
        else:
            rig = create_rig(backend, session, name, contents, "rig add")
        fresh = tomllib.loads(station_settings(backend, session, rig))
        table = {**fresh, **edited, "broker": {**edited.get("broker", {}), **fresh["broker"]}}
        try:  # before the commit, so that a refusal leaves no rig behind
            write_whole(config, _as_toml(table).encode())
        except OSError as error:
            raise RefusedError(f"{config}: cannot be written: {error.strerror}") from None
    write_mosquitto_files(backend)


def check_name(name: str) -> None:
    if not 0 < len(name) <= _NAME_CHARACTERS or not name.isprintable() or name != name.strip():
        raise RefusedError(f"a rig's name has 1 to {_NAME_CHARACTERS} printable characters: {name[:80]!r}")
    if "/" in name or "\\" in name or not name.strip("."):
        raise RefusedError(
            f"a rig's name stands in addresses, so it cannot be dots or hold a slash: {name!r}"
        )


def create_rig(backend: Backend, session: Session, name: str, site: Site, author: str) -> Rig:
    """A new rig. An outside Mosquitto learns of it at the next sweep."""
    check_name(name)
    session.execute(select(func.pg_advisory_xact_lock(Lock.RIG_NAMES.value, 0)))
    if find_rig(session, name):
        raise RefusedError(f"there is a rig named '{name}' already")
    taken = {SERVER_USER, server_login(backend)[0], *session.scalars(select(Rig.broker_user))}
    rig = Rig(name=name, created_at=backend.now(), broker_user=_broker_user(name, taken))
    renew_password(backend, rig)
    session.add(rig)
    session.flush()
    save_site(session, rig, site, author, backend.now())
    return rig


def renew_password(backend: Backend, rig: Rig) -> None:
    """Shut out whoever has the old settings file, from their next connection on."""
    rig.password_salt = secrets.token_hex(16)
    rig.password_hash = hash_password(_password(backend, rig))


def station_settings(backend: Backend, session: Session, rig: Rig) -> str:
    """The text of the station's settings file. It holds the rig's broker password."""
    if not password_fits(_password(backend, rig), rig.password_hash):  # the folder has a new secret.key
        renew_password(backend, lock_rig(session, rig.id))
    broker = urlsplit(backend.addresses().broker_url)
    tls = broker.scheme == "mqtts"
    cameras = sorted(current_site(session, rig).lenses)[:MAX_CAMERAS]
    settings = StationSettings(
        rig=rig.name,
        timezone=rig.timezone,
        broker=BrokerSettings(
            host=broker.hostname or "",
            port=broker.port or 0,
            user=rig.broker_user,
            password=_password(backend, rig),
            tls=tls,
            ca_pem=_authority(backend) if tls else None,
        ),
        cameras=tuple(CameraEntry(name=camera, serial=_serial(rig, camera)) for camera in cameras),
    )
    return _as_toml(settings.to_table())


def marks_by_hash(site: Site, folder: Path) -> Site:
    """Marks follow a photo's bytes, whatever it is called later. Those of an absent photo keep its name."""
    marks = {}
    for name, labels in site.marks.items():
        try:
            marks[file_hash(folder / name)] = labels
        except OSError:
            marks[name] = labels
    return replace(site, marks=marks)


def _password(backend: Backend, rig: Rig) -> str:
    """Derived, so that the database holds only its hash and yet the settings can be fetched again."""
    return backend.folder.secret(f"rig {rig.password_salt}")


def _broker_user(name: str, taken: Iterable[str]) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = re.sub(r"[^A-Za-z0-9_.]+", "-", plain).strip("-_.")[:48] or "rig"
    return stem if stem not in taken else f"{stem}-{secrets.token_hex(4)}"


def _serial(rig: Rig, camera: str) -> str | None:
    reported = (rig.report or {}).get("cameras", [])
    return next((one.get("serial") for one in reported if one["name"] == camera), None)


def _authority(backend: Backend) -> str | None:
    """Only the certificates of the file, which may also hold a key."""
    if (file := backend.settings.broker_ca_file) is None:
        return None
    try:
        text = file.read_text(errors="replace")
    except OSError as error:
        raise RefusedError(f"{file}: {error.strerror}") from None
    return "".join(f"{one}\n" for one in re.findall(r"(?s)-----BEGIN CERTIFICATE-----.*?TIFICATE-----", text))


def _as_toml(table: Mapping[str, Any]) -> str:
    head = "# A Rillwatch station's settings. Keep this file private: it holds the rig's password.\n"
    head += '# Give each camera its serial, as { name = "cam1", serial = "..." }.\n'
    head += "# `rillwatch station check` lists the serials that it finds.\n"
    return head + tomli_w.dumps(table, multiline_strings=True)
