"""Dated surveys become part of the site, periods start in more ways, and results name their engine.

A result's digest loses the settings that change no map. The old digest is worked out here from the stored
JSON, so that this revision does not depend on later code.
"""

import hashlib
import json
from collections import defaultdict
from datetime import datetime
from itertools import pairwise
from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0013"
down_revision = "0012"

Json = dict[str, Any]
_SURVEY: Json = {"targets": [], "constraints": [], "lenses": {}}
_NEVER_MEASURED, _NO_LONGER = ("name", "timezone", "tillage"), ("bulk_density", "tillage_direction_deg")
_DEFAULTS: dict[str, Json] = {
    "settings": {
        "m3c2_radius": 0.05,
        "masks": ["snow", "vegetation", "water"],
        "mask_polygons": [],
        "stable_ground": [],
    },
    "datum": {"level": []},
    "target": {"sigma": 0.002, "role": "control", "plan_only": False},
    "constraint": {"value": 0.0, "sigma": 0.0005, "role": "control"},
    "lens": dict.fromkeys(("b1", "b2", "k1", "k2", "k3", "k4", "p1", "p2", "d1", "d2", "d3"), 0.0),
}


def upgrade() -> None:
    times = ARRAY(sa.DateTime(timezone=True))
    for table, column in (
        ("rigs", sa.Column("chosen_references", times, nullable=False, server_default="{}")),
        ("epochs", sa.Column("starts_period", sa.Boolean(), nullable=False, server_default="false")),
    ):
        op.add_column(table, column)
        op.alter_column(table, column.name, server_default=None)
    op.create_index(
        "epochs_starting_idx", "epochs", ["rig_id", "time"], postgresql_where=sa.text("starts_period")
    )
    for name in ("engine", "link_given"):
        op.add_column("epochs", sa.Column(name, sa.Text()))
    op.execute("UPDATE epochs SET engine = result ->> 'version' WHERE result IS NOT NULL")
    op.create_index("epochs_engine_idx", "epochs", ["engine"])

    connection, versions = op.get_bind(), defaultdict(list)
    for version in connection.execute(sa.text("SELECT * FROM site_versions ORDER BY number")):
        versions[version.rig_id].append(version)
    for own in versions.values():
        surveys = _surveys(own)
        if len(surveys) > 1:
            _add_history(connection, own[-1], surveys)
        if any(own[-1].document["settings"].get(key) is not None for key in _NO_LONGER):
            _renew_digests(connection, own[-1], surveys)


def _surveys(versions: list[Any]) -> list[tuple[datetime | None, str, Json]]:
    """Those that hold for some time, oldest first, each with its start and author. The first has no start."""
    surveys: list[tuple[datetime | None, str, Json]] = []
    last = None
    for version in versions:
        survey = {part: version.document.get(part) or empty for part, empty in _SURVEY.items()}
        if version.survey_from or survey != last:  # a change of other things left a survey's date alone
            start = None if last is None else version.survey_from
            surveys = [one for one in surveys if start and (one[0] is None or one[0] < start)]
            surveys.append((start, version.author, survey))
        last = survey
    return surveys


def _add_history(connection: sa.Connection, newest: Any, surveys: list[Any]) -> None:
    changes = []
    for (_, _, before), (start, author, after) in pairwise(surveys):
        change = {part: after[part] for part in ("targets", "constraints") if after[part] != before[part]}
        cameras = sorted({*before["lenses"], *after["lenses"]})
        lenses = {
            c: after["lenses"].get(c) for c in cameras if after["lenses"].get(c) != before["lenses"].get(c)
        }
        changes.append({"time": start.isoformat(), "author": author, "lenses": lenses, **change})
    insert = sa.text(
        "INSERT INTO site_versions (rig_id, number, created_at, author, document) "
        "VALUES (:rig, :number, now(), 'upgrade', :document)"
    ).bindparams(sa.bindparam("document", type_=JSONB))
    document = {**newest.document, **surveys[0][2], "changes": changes, "format": 2}
    connection.execute(insert, {"rig": newest.rig_id, "number": newest.number + 1, "document": document})


def _renew_digests(connection: sa.Connection, newest: Any, surveys: list[Any]) -> None:
    """Of the results that still hold. A stale one stays stale."""
    rig, photos, renewed = {"rig": newest.rig_id}, defaultdict(dict), []
    query = "SELECT trigger_id, sha256, camera, name, hand_held FROM photos WHERE rig_id = :rig"
    for photo in connection.execute(sa.text(query), rig):
        photos[photo.trigger_id].setdefault(photo.sha256, []).append(photo)
    query = "SELECT id, record_id, time, recipe, photo_hashes FROM epochs WHERE rig_id = :rig"
    for epoch in connection.execute(sa.text(query), rig).all():
        used = [
            (path, photo)
            for path, sha256 in (epoch.photo_hashes or {}).items()
            for photo in _fitting(path, photos[epoch.record_id].get(sha256, []))
        ]
        used.sort(key=lambda one: one[0] if one[1].hand_held else one[1].camera)
        survey = [survey for start, _, survey in surveys if start is None or start <= epoch.time][-1]
        site = {**newest.document, **survey}
        if epoch.recipe == _digest(site, used, _NEVER_MEASURED):
            renewed.append({"id": epoch.id, "recipe": _digest(site, used, _NEVER_MEASURED + _NO_LONGER)})
    if renewed:
        connection.execute(sa.text("UPDATE epochs SET recipe = :recipe WHERE id = :id"), renewed)


def _fitting(path: str, same_bytes: list[Any]) -> list[Any]:
    return [one for one in same_bytes if one.hand_held or path.split("/")[1:2] == [one.camera]][:1]


def _digest(site: Json, used: list[tuple[str, Any]], left_out: tuple[str, ...]) -> str:
    settings = {key: value for key, value in site["settings"].items() if key not in left_out}
    if settings.get("datum"):
        settings["datum"] = _unusual(settings["datum"], "datum")
    marks, cameras = site.get("marks", {}), {photo.camera for _, photo in used}
    parts = {
        "targets": [_unusual(target, "target") for target in site["targets"]],
        "constraints": [_unusual(one, "constraint") for one in site["constraints"]],
        "lenses": {name: _unusual(lens, "lens") for name, lens in site["lenses"].items() if name in cameras},
        "marks": {
            path: _floats(found)
            for path, one in used
            if (found := marks.get(one.sha256) or marks.get(one.name))
        },
    }
    parts = {name: part for name, part in parts.items() if part} | {
        "settings": _unusual(settings, "settings")
    }
    text = json.dumps([parts, [(path, photo.sha256) for path, photo in used]], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _unusual(fields: Json, kind: str) -> Json:
    return {
        name: value if name in ("width", "height") else _floats(value)
        for name, value in fields.items()
        if value is not None and value != _DEFAULTS[kind].get(name)
    }


def _floats(value: Any) -> Any:
    if isinstance(value, list):
        return [_floats(one) for one in value]
    if isinstance(value, dict):
        return {name: _floats(one) for name, one in value.items()}
    return float(value) if type(value) is int else value
