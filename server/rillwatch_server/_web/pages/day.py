"""One day of a rig: why it was lost, and all that is known of it."""

from datetime import date, datetime, time, timedelta
from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from sqlalchemy import or_, select

from rillwatch_server._campaigns.days import at_site, days_of
from rillwatch_server._database import Alert, Epoch, Visit
from rillwatch_server._web.api.paging import Paging
from rillwatch_server._web.dependencies import Db, TheBackend, TheRig
from rillwatch_server._web.rendering import page

router = APIRouter()

_DAY = timedelta(days=1)
_MOST_ROWS = 20  # of alerts, and of the log


@router.get("/rigs/{name}/days/{day}")
def day_page(
    request: Request,
    rig: TheRig,
    day: Annotated[date, Path(ge=date(1900, 1, 1), lt=date(3000, 1, 1))],
    session: Db,
    backend: TheBackend,
    paging: Paging,
) -> Response:
    start, end = (at_site(datetime.combine(one, time()), rig) for one in (day, day + _DAY))
    paging.since, paging.until = start, end
    epochs, more = paging.rows(session, select(Epoch).where(Epoch.rig_id == rig.id), Epoch.time)
    lasted = Alert.since < end, or_(Alert.closed_at.is_(None), Alert.closed_at >= start)
    alerts = select(Alert).where(Alert.rig_id == rig.id, *lasted).order_by(Alert.since)
    visits = select(Visit).where(Visit.rig_id == rig.id, Visit.time >= start, Visit.time < end)
    return page(
        request,
        "day.html",
        rig=rig,
        day=days_of(session, [rig], day, day, rig.retired_at or backend.now())[rig.id][0],
        before=day - _DAY,
        after=day + _DAY if end <= backend.now() else None,
        epochs=epochs,
        more=more,
        alerts=session.scalars(alerts.limit(_MOST_ROWS)).all(),
        visits=session.scalars(visits.order_by(Visit.time).limit(_MOST_ROWS)).all(),
    )
