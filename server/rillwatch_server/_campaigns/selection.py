"""The campaign that answers a question, with a limit on its epochs by how much of each must be read."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter
from sqlalchemy import select

from rillwatch_server._campaigns.results import HAS_SURFACE, THINNED, Results, served_flags
from rillwatch_server._database import PENDING, Epoch
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._store.files import made_once
from rillwatch_surface.analysis import (
    Campaign,
    Filters,
    Pair,
    Roughness,
    Series,
    Total,
    ZonePrecision,
    choose_ground,
    choose_pair,
    daily_times,
    epoch_roughness,
    precision_series,
    roughness_series,
    total_changes,
)
from rillwatch_surface.exports import provenance
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult, Rain

# Each comes to a minute or two of one core, for a rig's usual three million cells.
MOST_BY_FIGURES, MOST_BY_CELL, MOST_BY_COARSE_MAP, MOST_BY_MAP, MOST_BY_ROUGHNESS = 30_000, 2000, 500, 150, 40
_BY_TIMER, _NOT_BY_TIMER = ("daily", "backup"), ("rain", "after rain", "command")  # kinds of trigger
_ROUGHNESS = TypeAdapter(Roughness)
Needs = Literal["figures", "any maps", "surface"]  # "any maps" lacks only the epochs that were thinned


@dataclass(frozen=True)
class Asked:
    """With `thin`, too many epochs are thinned instead of refused. `zone` names the polygon, if it is one."""

    filters: Filters = field(default_factory=Filters)
    thin: bool = False
    include_unusable: bool = False
    zone: str = ""

    @property
    def provenance(self) -> dict[str, str]:
        return {"zone": self.zone} if self.zone else {}


@dataclass(frozen=True)
class Selection:
    """A campaign that rests on `used` of the `available` epochs. `ids` names its epochs by time."""

    campaign: Campaign
    ids: Mapping[float, int]
    used: int
    available: int
    asked: Asked

    @classmethod
    def of(
        cls,
        results: Results,
        asked: Asked,
        most: int,
        needs: Needs,
        *,
        around: bool = False,
        named: Collection[int] = (),
        whole: bool = False,
        **reading: Any,
    ) -> "Selection":
        """With `around`, it also holds all epochs outside the dates and months, and else their ends.

        `named` epochs are held whatever is asked. `reading` is passed to `Results.campaign`.
        """
        zone = ZoneInfo(results.rig.timezone)
        filters = asked.filters.in_zone(zone)
        fits = {"figures": Epoch.measured_at.is_not(None), "any maps": ~THINNED, "surface": HAS_SURFACE}[
            needs
        ]
        columns = (
            Epoch.id,
            Epoch.time,
            Epoch.time_uncertain,
            Epoch.kind,
            Epoch.status,
            Epoch.flags,
            Epoch.usable,
        )
        query = select(*columns, Epoch.reference_id, Epoch.measured_at, fits.label("fits"))
        every = results.session.execute(
            query.where(Epoch.rig_id == results.rig.id).order_by(Epoch.time)
        ).all()
        local = {row.id: row.time.astimezone(zone) for row in every}
        daily, statuses = (
            _daily(every, local) if filters.daily else set(),
            {row.id: row.status for row in every},
        )
        rows = [row for row in every if row.fits and row.measured_at]
        within = [row for row in rows if filters.covers(local[row.id])]
        ids = [
            row.id
            for row in within
            if filters.admits(local[row.id], served_flags(row, row.flags, statuses), daily)
            and (needs != "surface" or row.usable or asked.include_unusable)
        ]
        if len(ids) > most and not asked.thin:
            raise RefusedError(
                f"that time holds {len(ids)} epochs, and the limit for this is {most}. "
                "Narrow it with “since” and “until”, or allow “thin”."
            )
        used = _spread(ids, most)
        outside = [row.id for row in rows if not filters.covers(local[row.id])]
        passed_over = [row.id for row in within] if len(ids) <= most and needs != "surface" else []
        campaign, by_time = results.campaign(
            [*used, *named, *passed_over, *(outside if around else outside[:1] + outside[-1:])],
            filters=filters,
            include_unusable=asked.include_unusable,
            whole=used if whole else (),
            daily=daily,
            pending=[row.time for row in every if row.status in PENDING and not row.measured_at],
            **reading,
        )
        return cls(campaign, by_time, len(used), len(ids), asked)

    @property
    def provenance(self) -> dict[str, object]:
        return {
            **provenance(self.campaign),
            **self.asked.provenance,
            "epochs_used": self.used,
            "epochs_available": self.available,
        }

    def id_of(self, time: datetime) -> int:
        return self.ids[time.timestamp()]


def daily_and_pending(results: Results) -> tuple[list[datetime], list[datetime]]:
    """The times of a rig's daily epochs, and of those that await their first result."""
    query = select(Epoch.id, Epoch.time, Epoch.kind, Epoch.status, Epoch.measured_at)
    rows = results.session.execute(query.where(Epoch.rig_id == results.rig.id).order_by(Epoch.time)).all()
    local = {row.id: row.time.astimezone(ZoneInfo(results.rig.timezone)) for row in rows}
    pending = [row.time for row in rows if row.status in PENDING and not row.measured_at]
    return sorted(_daily(rows, local)), pending


def _daily(rows: Sequence[Any], local: Mapping[int, datetime]) -> set[datetime]:
    """By their triggers, and for imported epochs by their times."""
    unknown = [local[row.id] for row in rows if row.kind not in (*_BY_TIMER, *_NOT_BY_TIMER)]
    return {local[row.id] for row in rows if row.kind in _BY_TIMER} | daily_times(unknown)


def _spread(ids: Sequence[int], most: int) -> Sequence[int]:
    """At most so many, evenly, with the first and the last."""
    places = np.linspace(0, len(ids) - 1, most).round().astype(int)
    return [ids[place] for place in places] if len(ids) > most else ids


def series(
    results: Results,
    asked: Asked,
    *,
    point: tuple[float, float] | None = None,
    polygon: Polygon | None = None,
    rain: Rain | None = None,
    around: bool = False,
    from_maps: bool = False,
) -> tuple[Selection, Series]:
    """With the rig's own rain, unless other is given. Storms need the epochs `around` the dates."""
    most = MOST_BY_MAP if polygon or from_maps else MOST_BY_CELL if point else MOST_BY_FIGURES
    needs: Needs = "any maps" if point or polygon or from_maps else "figures"
    selection = Selection.of(
        results,
        asked,
        most,
        needs,
        around=around,
        files=["m3c2.tif"] if point else (),
        weather="all" if around else "own",
    )
    return selection, Series(selection.campaign.with_weather(rain), point=point, polygon=polygon)


def side_by_side(several: Sequence[Results], asked: Asked) -> list[tuple[Selection, Series]]:
    """Each rig's region, or its zone of the name that is asked for."""
    return [
        series(one, asked, polygon=choose_ground(current_site(one.session, one.rig), asked.zone))
        for one in several
    ]


def pair(results: Results, asked: Asked, earlier: int | None, later: int | None) -> tuple[Selection, Pair]:
    """`choose_pair`, for epochs that are named by their ids."""
    times = [None if key is None else results.measured(key).time for key in (earlier, later)]
    named = [key for key in (earlier, later) if key is not None]
    if len(named) == 2:
        campaign, ids = results.campaign(
            named, filters=asked.filters, include_unusable=asked.include_unusable
        )
        selection = Selection(campaign, ids, 2, 2, asked)
    else:
        selection = Selection.of(
            results,
            replace(asked, thin=True),
            MOST_BY_FIGURES,
            "surface",
            named=named,
        )
    by_time = {epoch.time: epoch for epoch in selection.campaign.measured}
    return selection, choose_pair(selection.campaign, *(by_time[time] if time else None for time in times))


def roughness(
    results: Results, campaign: Campaign, epoch: EpochResult, polygon: Polygon | None, epoch_id: int
) -> Roughness:
    """That of the whole region is kept, since it takes seconds."""
    if polygon:
        return epoch_roughness(campaign, epoch, polygon)
    direction = campaign.settings_at(epoch.time).tillage_direction_deg
    key = f"{results.measured(epoch_id).result_key}/roughness-1/{json.dumps(direction)}.json"
    return _ROUGHNESS.validate_json(
        made_once(results.store, key, lambda: _ROUGHNESS.dump_json(epoch_roughness(campaign, epoch)))
    )


def roughnesses(
    results: Results, asked: Asked, polygon: Polygon | None
) -> tuple[Selection, list[tuple[EpochResult, Roughness]]]:
    selection = Selection.of(results, asked, MOST_BY_ROUGHNESS, "surface", files=["dem.tif"])

    def kept(campaign: Campaign, epoch: EpochResult, area: Polygon | None) -> Roughness:
        return roughness(results, campaign, epoch, area, selection.id_of(epoch.time))

    return selection, roughness_series(selection.campaign, polygon=polygon, measure=kept)


def precision(
    results: Results, asked: Asked, polygon: Polygon | None
) -> tuple[Selection, Sequence[ZonePrecision]]:
    files = ["precision.tif", "m3c2.tif"]
    selection = Selection.of(results, asked, MOST_BY_COARSE_MAP, "surface", whole=True, files=files)
    return selection, precision_series(
        selection.campaign, {asked.zone or "polygon": polygon} if polygon else None
    )


def totals(results: Results, asked: Asked, polygon: Polygon | None) -> tuple[Selection, Sequence[Total]]:
    """They read only the maps at which a period starts or ends."""
    selection = Selection.of(
        results, asked, MOST_BY_FIGURES, "any maps" if polygon else "figures", weather="own"
    )
    return selection, total_changes(selection.campaign, polygon=polygon)
