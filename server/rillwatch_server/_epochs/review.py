"""Lays a rig's history over its stored results: exclusions, the air's temperature and the bulk density."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import cache

from sqlalchemy import ColumnElement, bindparam, false, or_, select, true, update
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Rig
from rillwatch_server._database.base import Json
from rillwatch_server._epochs.references import plan_all
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._rigs.weather import weather_of
from rillwatch_surface.model import Event, Site, air_before, choice_for, nearest_of, review
from rillwatch_surface.model._events import CHOICES, NEAR, Nearest
from rillwatch_surface.model._result import EpochResult
from rillwatch_surface.model._review import AIR_SPAN

_READ = ("status", "usable", "flags", "warnings", "as_measured", "air", "better_reference", "new_period")
_WRITTEN = {"usable", "flags", "warnings", "as_measured", "air", "soil_loss", "soil_loss_95"}


def review_epochs(session: Session, rig: Rig, now: datetime, *, air: bool = False) -> None:
    """All of a rig's. With `air`, the temperatures are read again."""
    rig = lock_rig(session, rig.id)
    review_where(session, rig, current_site(session, rig), true(), air=air)
    plan_all(session, rig, now)


def review_measured(session: Session, rig: Rig, site: Site, epoch: Epoch) -> bool:
    """An epoch's new result. It may take a choice from a neighbour: True if that changed the neighbour."""
    review_where(session, rig, site, Epoch.id == epoch.id, air=True)
    ends = [time for one in site.events if one.kind in CHOICES for time in (one.time, one.end) if time]
    near = [Event(time=time, kind="exclude") for time in ends if abs(time - epoch.time) <= NEAR]
    return bool(near) and review_where(session, rig, site, _touched_by(near))


def review_difference(session: Session, rig: Rig, old: Site, new: Site) -> bool:
    """The epochs that the two sites may judge differently. True if `plan_all` must follow."""
    times = {change.time for site in (old, new) for change in site.changes}
    pairs = [(old, new), *((old.at(time), new.at(time)) for time in times)]
    if any(before.settings.bulk_density != after.settings.bulk_density for before, after in pairs):
        return review_where(session, rig, new, true())
    # By place too, since of two equal choices the last holds.
    before, after = ({(one, _last_at(site, one)) for one in site.events} for site in (old, new))
    return review_where(session, rig, new, _touched_by(event for event, _ in before ^ after))


def _last_at(site: Site, event: Event) -> Event:
    return [one for one in site.events if one.time == event.time][-1]


def _touched_by(events: Iterable[Event]) -> ColumnElement[bool]:
    spans = ((one.time - NEAR, (one.end or one.time) + NEAR) for one in events if one.kind in CHOICES)
    return or_(false(), *(Epoch.time.between(*span) for span in spans))


def review_where(
    session: Session, rig: Rig, site: Site, which: ColumnElement[bool], *, air: bool = False
) -> bool:
    """True if an epoch became usable or ceased to be."""
    query = select(Epoch, *(Epoch.result[name] for name in _READ))
    query = query.where(Epoch.rig_id == rig.id, Epoch.measured_at.is_not(None), which).order_by(Epoch.time)
    rows, nearest, patches, turned = session.execute(query).all(), _nearest(session, rig), [], False
    temperatures: Sequence[tuple[datetime, float]] = ()
    if air and rows:
        temperatures = weather_of(session, rig, (rows[0][0].time - AIR_SPAN, rows[-1][0].time)).temperatures
    for epoch, *values in rows:
        fields = {name: value for name, value in zip(_READ, values, strict=True) if value is not None}
        figures = ("mean_change", "mean_change_95", "soil_loss", "soil_loss_95")
        fields |= {name: getattr(epoch, name) for name in figures}
        result = stored = EpochResult(**{"status": "failed", **fields}, time=epoch.time, images=())
        result = result.model_copy(update={"air": air_before(epoch.time, temperatures)}) if air else result
        result = review(result, site, choice_for(epoch.time, site.events, nearest))
        if result != stored:
            patches.append({"key": epoch.id, "patch": result.model_dump(mode="json", include=_WRITTEN)})
        turned |= _note_standing(epoch, result)
    _patch_results(session, patches, [epoch for epoch, *_ in rows])
    return turned


def _note_standing(epoch: Epoch, result: EpochResult) -> bool:
    """In the columns that queries read. True if its being usable has changed."""
    was_usable, epoch.usable = epoch.usable, result.status == "ok" and result.usable
    epoch.flags, epoch.soil_loss, epoch.soil_loss_95 = (
        list(result.flags),
        result.soil_loss,
        result.soil_loss_95,
    )
    epoch.better_reference = epoch.usable and result.better_reference
    is_settled = epoch.status == "ok" and not epoch.time_uncertain
    epoch.starts_period = is_settled and epoch.usable and result.new_period is not None
    return was_usable != epoch.usable


def _patch_results(session: Session, patches: Sequence[Json], epochs: Iterable[Epoch]) -> None:
    """Without reading them, since they are large."""
    if patches:
        session.flush()
        merged = Epoch.result.op("||", return_type=JSONB)(bindparam("patch", type_=JSONB))
        session.connection().execute(
            update(Epoch).where(Epoch.id == bindparam("key")).values(result=merged), patches
        )
        for epoch in epochs:
            session.expire(epoch, ["result"])


def _nearest(session: Session, rig: Rig) -> Nearest:
    @cache
    def nearest(wanted: datetime) -> datetime | None:
        own = select(Epoch.time).where(
            Epoch.rig_id == rig.id, Epoch.time.between(wanted - NEAR, wanted + NEAR)
        )
        return nearest_of(session.scalars(own.order_by(Epoch.time)).all())(wanted)

    return nearest
