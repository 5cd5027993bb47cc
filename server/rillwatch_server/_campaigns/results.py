"""A rig's epochs, history and weather as the surface library's `Campaign`."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from sqlalchemy import ColumnElement, Text, case, cast, func, select
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import Session

from rillwatch_server._database import PENDING, Epoch, Rig
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.sites import whole_site
from rillwatch_server._rigs.weather import weather_of
from rillwatch_server._store.files import Store
from rillwatch_surface import InputError
from rillwatch_surface.analysis import Campaign, Filters
from rillwatch_surface.analysis._filters import STALE, TIME_UNCERTAIN
from rillwatch_surface.model import EpochResult

HAS_SURFACE = Epoch.result_files.contains(["dem.tif"])
USABLE = Epoch.usable.is_(True)
THINNED = (Epoch.status == "ok") & Epoch.result_key.is_(None)  # it has figures, but no maps
DETAILS = ["cameras", "targets", "photos"]  # nine tenths of a result, and of no use to a series
_SAID = {
    STALE: "It is being measured again, so its figures may change.",
    TIME_UNCERTAIN: "The station was not sure of its time.",
}
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Results:
    """`scratch` takes copies of what is not on this machine."""

    session: Session
    store: Store
    rig: Rig
    scratch: Path

    def folder(self, key: str | None, files: Collection[str]) -> Path:
        paths = [self.store.local(f"{key}/{name}", self.scratch) for name in files]
        return paths[0].parent

    def has_surface(self, *where: ColumnElement[bool]) -> bool:
        own = select(Epoch.id).where(Epoch.rig_id == self.rig.id, HAS_SURFACE, *where)
        return self.session.scalar(own.limit(1)) is not None

    @property
    def stale(self) -> int:
        """How many epochs have figures that are being made again."""
        return len(self.ids(Epoch.status.in_(PENDING)))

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

    def ids(self, *where: ColumnElement[bool]) -> Sequence[int]:
        """Of the epochs with a result, oldest first."""
        query = select(Epoch.id).where(Epoch.rig_id == self.rig.id, Epoch.measured_at.is_not(None), *where)
        return self.session.scalars(query.order_by(Epoch.time)).all()

    def alone(self, epoch: Epoch, files: Collection[str] = ()) -> tuple[Campaign, EpochResult]:
        """An epoch that has a surface, in a campaign of it and its reference."""
        campaign, _ = self.campaign([self.measured(epoch.id).id], files=files)
        return campaign, next(one for one in campaign.measured if one.time == epoch.time)

    def listed(self, ids: Collection[int], whole: Collection[int]) -> list[tuple[Any, EpochResult]]:
        """The rows and results of these epochs and their references, oldest first."""
        brief = Epoch.result.op("-", return_type=JSONB)(cast(DETAILS, ARRAY(Text)))
        result = case((Epoch.id == func.any(list(whole)), Epoch.result), else_=brief) if whole else brief
        chosen = Epoch.id == func.any(list(set(ids)))
        references = select(Epoch.reference_id).where(chosen).correlate(None)
        # No change may be taken across an epoch that nothing links to those before it.
        first, last = (
            select(end(Epoch.time)).where(chosen).correlate(None).scalar_subquery()
            for end in (func.min, func.max)
        )
        between = Epoch.starts_period & Epoch.time.between(first, last)
        columns = Epoch.id, Epoch.time, Epoch.time_uncertain, Epoch.status, Epoch.reference_id
        query = select(*columns, Epoch.result_key, Epoch.result_files, result.label("result"))
        query = query.where(
            Epoch.rig_id == self.rig.id,
            chosen | Epoch.id.in_(references) | between,
            Epoch.result.is_not(None),
        )
        rows = self.session.execute(query.order_by(Epoch.time, Epoch.id)).all() if ids else []
        times, statuses = {row.id: row.time for row in rows}, {row.id: row.status for row in rows}
        return [(row, _as_result(row, times, statuses)) for row in rows]

    def campaign(
        self,
        ids: Collection[int],
        *,
        whole: Collection[int] = (),
        files: Collection[str] = (),
        weather: Literal["none", "own", "all"] = "none",
        filters: Filters | None = None,
        **options: Any,
    ) -> tuple[Campaign, dict[float, int]]:
        """These epochs and their references, and their ids by their time. `options` are the campaign's.

        Only the `whole` ones come with their cameras, targets and photos.
        Name `files` if only they will be read. Its "own" weather is that of the time of the chosen epochs.
        """
        listed = self.listed(ids, whole)
        rows = [row for row, _ in listed]
        places = {row.time: row for row in rows if "dem.tif" in row.result_files}

        def folder(epoch: EpochResult) -> Path:
            if (row := places.get(epoch.time)) is None:
                raise InputError(self.rig.name, f"the epoch of {epoch.time.isoformat()} has no maps just now")
            return self.folder(
                row.result_key, [name for name in files if name in row.result_files] or row.result_files
            )

        site = whole_site(self.session, self.rig)
        campaign = Campaign(
            replace(site.latest.settings, name=self.rig.name),
            [result for _, result in listed],
            folder,
            site=site,
            filters=filters or Filters(),
            **options,
        )
        if weather == "all" or (weather == "own" and campaign.chosen):
            ends = [time for epoch in campaign.chosen for time in (epoch.time, epoch.reference_time) if time]
            span = None if weather == "all" else (min(ends) - _DAY, max(ends) + _DAY)
            campaign = replace(campaign, weather=weather_of(self.session, self.rig, span))
        return campaign, {row.time.timestamp(): row.id for row in (*rows, *places.values())}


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


def served_flags(row: Any, stored: Iterable[str], statuses: Mapping[int, str]) -> list[str]:
    """An epoch's flags with those that only the server knows. `statuses` has that of its reference, by id."""
    is_stale = row.status in PENDING or statuses.get(row.reference_id) in PENDING
    return [*stored, *[STALE] * is_stale, *[TIME_UNCERTAIN] * row.time_uncertain]


def _as_result(row: Any, times: Mapping[int, datetime], statuses: Mapping[int, str]) -> EpochResult:
    """With the times as they are now, since a station may have corrected them after the measurement."""
    fields = {"images": (), **row.result, "time": row.time}
    if fields.get("reference_time") and row.reference_id in times:
        fields["reference_time"] = times[row.reference_id]
    fields["flags"] = served_flags(row, fields.get("flags", ()), statuses)
    fields["warnings"] = [*fields.get("warnings", ()), *filter(None, map(_SAID.get, fields["flags"]))]
    return EpochResult.model_validate(fields)
