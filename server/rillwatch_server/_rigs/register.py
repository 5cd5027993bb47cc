"""Registers rigs, and makes their stations' settings."""

import re
import secrets
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

import tomli_w
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_protocol import MAX_CAMERAS, BrokerSettings, CameraEntry, StationSettings
from rillwatch_server._backend import Backend
from rillwatch_server._broker.accounts import server_login
from rillwatch_server._broker.rights import SERVER_USER, hash_password, password_fits
from rillwatch_server._database import Rig, Visit
from rillwatch_server._database.connect import Lock
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import find_renamed, find_rig, lock_rig
from rillwatch_server._rigs.plans import rig_plan
from rillwatch_server._rigs.sites import add_version, current_site, note_periods
from rillwatch_surface import Site

_NAME_CHARACTERS = 64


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
    _claim_name(session, name)
    taken = {SERVER_USER, server_login(backend)[0], *session.scalars(select(Rig.broker_user))}
    rig = Rig(name=name, created_at=backend.now(), broker_user=_broker_user(name, taken))
    renew_password(backend, rig)
    session.add(rig)
    session.flush()
    add_version(session, rig, site, author, backend.now())
    note_periods(session, rig)
    return rig


def rename_rig(session: Session, rig: Rig, name: str, author: str, now: datetime) -> None:
    """Its station knows it by its broker user, which stays. So does the old name, until a rig takes it."""
    check_name(name)
    session.execute(select(func.pg_advisory_xact_lock(Lock.RIG_NAMES.value, 0)))
    if (old := lock_rig(session, rig.id).name) == name:
        return
    _claim_name(session, name)
    for other in session.scalars(select(Rig).where(Rig.thresholds["neighbours"].has_key(old))):
        names = [name if one == old else one for one in other.thresholds["neighbours"]]
        other.thresholds = {**other.thresholds, "neighbours": names}
    rig.name, rig.former_names = name, [*rig.former_names, old]
    text = f"Renamed from {old} to {name}."
    session.add(Visit(rig_id=rig.id, time=now, kind="maintenance", author=author, text=text))


def _claim_name(session: Session, name: str) -> None:
    if find_rig(session, name):
        raise RefusedError(f"there is a rig named '{name}' already")
    if renamed := find_renamed(session, name):
        renamed.former_names = [one for one in renamed.former_names if one != name]


def renew_password(backend: Backend, rig: Rig) -> None:
    """Shut out whoever has the old settings file, from their next connection on."""
    rig.password_salt = secrets.token_hex(16)
    rig.password_hash = hash_password(_password(backend, rig))


def station_settings(backend: Backend, session: Session, rig: Rig) -> str:
    """The text of the station's settings file. It holds the rig's broker password."""
    return settings_text(station_table(backend, session, rig))


def station_table(backend: Backend, session: Session, rig: Rig) -> dict[str, Any]:
    if not password_fits(_password(backend, rig), rig.password_hash):  # the folder has a new secret.key
        renew_password(backend, lock_rig(session, rig.id))
    broker = urlsplit(backend.addresses().broker_url)
    tls = broker.scheme == "mqtts"
    lenses, plan = current_site(session, rig).latest.lenses, rig_plan(session, rig)
    cameras = sorted(lenses or (plan.camera_names if plan else ()))[:MAX_CAMERAS]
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
    return settings.to_table()


def is_settings_of(backend: Backend, name: str, table: Mapping[str, Any]) -> bool:
    """A settings file keeps the name that its rig had, so after a renaming its broker user decides."""
    user = table["broker"].get("user") if isinstance(table.get("broker"), dict) else None
    with backend.transaction() as session:
        owner = next((rig for rig in session.scalars(select(Rig)) if rig.broker_user == user), None)
    if owner and owner.name != table.get("rig"):
        return owner.name == name
    return table.get("rig") == name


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


def settings_text(table: Mapping[str, Any]) -> str:
    head = "# A Rillwatch station's settings. Keep this file private: it holds the rig's password.\n"
    head += '# Give each camera its serial, as { name = "cam1", serial = "..." }.\n'
    head += "# `rillwatch station check` lists the serials that it finds.\n"
    return head + tomli_w.dumps(table, multiline_strings=True)
