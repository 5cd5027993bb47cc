"""A rig as a result folder would hold it, with digests that tell a copy what has changed."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select

from rillwatch_server._campaigns.results import DETAILS, Results
from rillwatch_server._database import Epoch, Rig
from rillwatch_surface.model import EpochResult

_WRITTEN_BY_THE_COPY = "epoch.json"  # the store's is as it was measured, without what is laid over it


@dataclass(frozen=True)
class Mirrored:
    """`measurement` changes when it is measured again, and `digest` whenever anything of it does."""

    id: int
    time: datetime
    measurement: str
    digest: str
    result: EpochResult
    files: dict[str, str | None]  # their SHA-256, which the oldest results lack


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def identity(rig: Rig) -> str:
    """It outlasts a new name, and a move to another server."""
    return _digest(rig.id, rig.created_at.timestamp())


def mirrored(results: Results, ids: Collection[int], *, whole: bool) -> list[Mirrored]:
    """Those that have a result, as the server's analyses see them. `whole` changes no digest."""
    rows, found = results.listed(ids, ids if whole else ()), []
    made = Epoch.measured_at, Epoch.recipe, Epoch.reference_key, Epoch.result_hashes
    query = select(Epoch.id, *made).where(Epoch.rig_id == results.rig.id)
    query = query.where(Epoch.id.in_(ids)) if whole else query
    makings, wanted = {row.id: row for row in results.session.execute(query)}, set(ids)
    for row, result in rows:
        if row.id in wanted and (making := makings.get(row.id)) and making.measured_at:
            hashes = making.result_hashes or {}
            files = {
                name: hashes.get(name) for name in sorted(row.result_files) if name != _WRITTEN_BY_THE_COPY
            }
            measurement = _digest(row.id, making.measured_at.timestamp(), making.recipe, making.reference_key)
            digest = _digest(measurement, row.result_key, files, result.model_dump_json(exclude=set(DETAILS)))
            found.append(Mirrored(row.id, row.time, measurement, digest, result, files))
    return found
