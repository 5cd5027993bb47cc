"""All rigs at a glance, worst first."""

from collections import Counter
from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import select

from rillwatch_server._campaigns.days import days_of, local_date
from rillwatch_server._campaigns.results import USABLE, latest_surfaces
from rillwatch_server._database import Rig
from rillwatch_server._health.nights import battery_outlooks
from rillwatch_server._rigs.state import STATES, health_of, last_sweep, open_alerts
from rillwatch_server._rigs.weather import last_days_rain_mm
from rillwatch_server._upkeep.older import has_older_results
from rillwatch_server._web.dependencies import Db, TheBackend
from rillwatch_server._web.drawing.layers import small_map_url
from rillwatch_server._web.rendering import page

router = APIRouter()

RIGS_A_PAGE = 30
_DAYS = 14
_MOST_WITH_PICTURES = 9  # more would make the page too heavy for a weak link
_STALE_SWEEP = timedelta(minutes=5)  # more than twice the longest pause between sweeps


@router.get("/")
def overview(
    request: Request,
    session: Db,
    backend: TheBackend,
    find: Annotated[str, Query(max_length=100)] = "",
    start: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    now, swept = backend.now(), last_sweep(session)
    healths = health_of(session, session.scalars(select(Rig).order_by(Rig.name)).all(), now)
    healths.sort(key=lambda health: (STATES.index(health.state), -len(health.alerts), health.rig.hand_held))
    found = [health for health in healths if find.strip().casefold() in health.rig.name.casefold()]
    shown = found[start : start + RIGS_A_PAGE]
    rigs = [health.rig for health in shown]
    # A day to spare at each end, since today's date differs between zones.
    days = days_of(session, rigs, now.date() - timedelta(days=_DAYS), now.date() + timedelta(days=1), now)
    newest = latest_surfaces(session, rigs)
    passed_over = {key: epoch for key, epoch in newest.items() if not epoch.usable}
    latest = {key: epoch for key, epoch in newest.items() if epoch.usable}
    if passed_over:
        latest |= latest_surfaces(session, [rig for rig in rigs if rig.id in passed_over], USABLE)
    return page(
        request,
        "overview.html",
        healths=shown,
        total=len(healths),
        counts=Counter(health.word for health in healths if not health.rig.hand_held),
        outlooks=battery_outlooks(session, shown, now),
        latest=latest,
        passed_over=passed_over,
        with_pictures=len(rigs) <= _MOST_WITH_PICTURES,
        small_map_url=small_map_url,
        find=find,
        following=start + RIGS_A_PAGE if len(found) > start + RIGS_A_PAGE else None,
        days={
            rig.id: [day for day in days[rig.id] if day.date <= local_date(now, rig)][-_DAYS:] for rig in rigs
        },
        rain_mm=last_days_rain_mm(session, rigs, now),
        server_alerts=[alert for alert in open_alerts(session) if alert.rig_id is None],
        has_older=has_older_results(session),
        stale_since=swept if swept and now - swept > _STALE_SWEEP else None,
    )
