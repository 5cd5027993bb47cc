"""A rig's measured epochs as the surface library wants them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Text, cast, func, select
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Rig
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._rigs.weather import rain_of, readings
from rillwatch_server._store.files import Store
from rillwatch_surface import Campaign, EpochResult, Rain, Settings

HAS_SURFACE = Epoch.result_files.contains(["dem.tif"])
USABLE = Epoch.usable.is_(True)
THINNED = (Epoch.status == "ok") & Epoch.result_key.is_(None)  # it has figures, but no maps
_DETAILS = ["cameras", "targets", "photos"]  # nine tenths of a result, and of no use to a series
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Results:
    """`scratch` takes copies of what is not on this machine."""

    session: Session
    store: Store
    rig: Rig
    scratch: Path

    @property
    def settings(self) -> Settings:
        settings = current_site(self.session, self.rig).settings
        return replace(settings, name=self.rig.name, tillage=tuple(self.rig.tillage))

    def folder(self, key: str | None, files: Collection[str]) -> Path:
        paths = [self.store.local(f"{key}/{name}", self.scratch) for name in files]
        return paths[0].parent

    def has_surface(self, *where: ColumnElement[bool]) -> bool:
        own = select(Epoch.id).where(Epoch.rig_id == self.rig.id, HAS_SURFACE, *where)
        return self.session.scalar(own.limit(1)) is not None

    def shown(self, epoch_id: int | None) -> Epoch:
        """As `measured`, for a page that is of use even while no epoch is usable."""
        return self.measured(epoch_id, include_unusable=not self.has_surface(USABLE))

    def measured(
        self, epoch_id: int | None, *among: ColumnElement[bool], include_unusable: bool = False
    ) -> Epoch:
        """That epoch, or else the latest usable one, if it has a surface."""
        among += () if include_unusable else (USABLE,)
        query = select(Epoch).where(Epoch.rig_id == self.rig.id, HAS_SURFACE)
        query = query.where(*among) if epoch_id is None else query.where(Epoch.id == epoch_id)
        if epoch := self.session.scalar(query.order_by(Epoch.time.desc()).limit(1)):
            return epoch
        raise RefusedError(
            "too few usable epochs have been measured yet"
            if epoch_id is None
            else "that epoch has no surface"
        )

    def ids(
        self, since: datetime | None, until: datetime | None, *where: ColumnElement[bool]
    ) -> Sequence[int]:
        """Of the epochs with a result, oldest first."""
        query = select(Epoch.id).where(Epoch.rig_id == self.rig.id, Epoch.measured_at.is_not(None), *where)
        query = query.where(Epoch.time >= since) if since else query
        return self.session.scalars(
            (query.where(Epoch.time < until) if until else query).order_by(Epoch.time)
        ).all()

    def campaign(
        self,
        ids: Sequence[int],
        *,
        whole: bool = False,
        files: Collection[str] = (),
        include_unusable: bool = False,
    ) -> Campaign:
        """These epochs and their references. Name `files` if only they will be read."""
        result = (
            Epoch.result if whole else Epoch.result.op("-", return_type=JSONB)(cast(_DETAILS, ARRAY(Text)))
        )
        chosen = Epoch.id == func.any(list(ids))
        references = select(Epoch.reference_id).where(chosen).correlate(None)
        query = select(
            Epoch.id,
            Epoch.time,
            Epoch.reference_id,
            Epoch.result_key,
            Epoch.result_files,
            result.label("result"),
        )
        query = query.where(
            Epoch.rig_id == self.rig.id, chosen | Epoch.id.in_(references), Epoch.result.is_not(None)
        )
        rows = self.session.execute(query.order_by(Epoch.time, Epoch.id)).all() if ids else []
        times, places = (
            {row.id: row.time for row in rows},
            {row.time: row for row in rows if "dem.tif" in row.result_files},
        )

        def folder(epoch: EpochResult) -> Path:
            if (row := places.get(epoch.time)) is None:
                raise RefusedError("a reference epoch is being measured again. Try when that is done.")
            return self.folder(
                row.result_key, [name for name in files if name in row.result_files] or row.result_files
            )

        return Campaign(
            self.settings, [_as_result(row, times) for row in rows], folder, include_unusable=include_unusable
        )

    def rain(self, campaign: Campaign) -> Rain:
        return (
            rain_of(self.session, self.rig, *_span(campaign)) if campaign.epochs else Rain.from_tips((), ())
        )

    def temperatures(self, campaign: Campaign) -> list[tuple[datetime, float]]:
        if not campaign.epochs:
            return []
        hourly = readings(self.session, self.rig, "temperature_c", _span(campaign), timedelta(hours=1))
        return [(time, mean) for time, _, mean, _ in hourly]


def latest_surfaces(session: Session, rigs: Sequence[Rig], *where: ColumnElement[bool]) -> dict[int, Epoch]:
    """By rig's id, the last epoch that has one."""
    last = (
        select(Epoch.id)
        .where(Epoch.rig_id == Rig.id, HAS_SURFACE, *where)
        .order_by(Epoch.time.desc())
        .limit(1)
    )
    ids = session.scalars(
        select(last.scalar_subquery()).select_from(Rig).where(Rig.id.in_([rig.id for rig in rigs]))
    ).all()
    return {epoch.rig_id: epoch for epoch in session.scalars(select(Epoch).where(Epoch.id.in_(ids)))}


def spread(ids: Sequence[int], most: int) -> Sequence[int]:
    """At most so many, evenly, with the first and the last."""
    return (
        [ids[place] for place in np.linspace(0, len(ids) - 1, most).round().astype(int)]
        if len(ids) > most
        else ids
    )


def _span(campaign: Campaign) -> tuple[datetime, datetime]:
    return campaign.epochs[0].time - _DAY, campaign.epochs[-1].time + _DAY


def _as_result(row: Any, times: dict[int, datetime]) -> EpochResult:
    """With the times as they are now, since a station may have corrected them after the measurement."""
    fields = {"images": (), **row.result, "time": row.time}
    if fields.get("reference_time") and row.reference_id in times:
        fields["reference_time"] = times[row.reference_id]
    return EpochResult.model_validate(fields)
