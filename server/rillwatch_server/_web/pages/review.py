"""A month of a rig at a glance, or one day of it, with one tap to leave a day or an epoch out."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import groupby
from statistics import median
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Form, Query, Request, Response
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._campaigns.days import local_date
from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._rigs.history import Entry
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._web.dependencies import Db, TheBackend, TheRig
from rillwatch_server._web.drawing.layers import REACHES_MM, small_map_url
from rillwatch_server._web.pages.forms import Preview, Text
from rillwatch_server._web.pages.saving import concluded
from rillwatch_server._web.paths import API, epoch_path, image_url, rig_path
from rillwatch_server._web.rendering import done, from_script, page
from rillwatch_server._web.site_edits import NewEntry, TheEditor
from rillwatch_surface.model import Event, choice_for, nearest_of

router = APIRouter(prefix="/rigs/{name}/review")

_MONTH = r"(19|2[0-9])[0-9]{2}-(0[1-9]|1[0-2])"
_DAY = timedelta(days=1)
_LODS_A_REACH, _REACH_MM = 3, 10
_A_PAGE = 60  # epochs of one day, of which a storm has hundreds


@dataclass(frozen=True)
class _Card:
    """One epoch, or a day of several that `epoch` stands for. `choice` excludes or includes it."""

    epoch: Epoch
    day: date
    count: int
    usable: int
    photo: str | None
    picture: str | None
    choice: Entry | None
    is_own: bool  # the choice is of just this card, so that it can be taken back here


@router.get("")
def review(
    request: Request,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    month: Annotated[str | None, Query(pattern=f"^{_MONTH}$")] = None,
    day: Annotated[date | None, Query(gt=date(1900, 1, 1), lt=date(2999, 1, 1))] = None,
    reach_mm: Annotated[int | None, Query(ge=1)] = None,
    start: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Response:
    newest = session.scalar(select(func.max(Epoch.time)).where(Epoch.rig_id == rig.id)) or backend.now()
    first = day or (date.fromisoformat(f"{month}-01") if month else local_date(newest, rig).replace(day=1))
    last = day or first.replace(day=calendar.monthrange(first.year, first.month)[1])
    since, until = (datetime.combine(one, time(), ZoneInfo(rig.timezone)) for one in (first, last + _DAY))
    own = select(Epoch).where(Epoch.rig_id == rig.id, Epoch.time >= since, Epoch.time < until)
    epochs = session.scalars(own.order_by(Epoch.time, Epoch.id)).all()
    if day:
        groups = [[epoch] for epoch in epochs[start : start + _A_PAGE]]
    else:
        groups = [list(same) for _, same in groupby(epochs, lambda epoch: local_date(epoch.time, rig))]
    reach = next((one for one in REACHES_MM if one >= (reach_mm or _usual_reach_mm(epochs))), REACHES_MM[-1])
    return page(
        request,
        "review.html",
        rig=rig,
        first=first,
        before=first - _DAY,
        after=last + _DAY,
        day=day,
        following=start + _A_PAGE if day and len(epochs) > start + _A_PAGE else None,
        cards=_cards(session, rig, groups, [epoch.time for epoch in epochs]),
        reach=reach,
        reaches=REACHES_MM[1:-2],
    )


def _usual_reach_mm(epochs: Sequence[Epoch]) -> float:
    """One scale for all pictures, on which noise stays pale."""
    lods = [epoch.median_lod for epoch in epochs if epoch.median_lod]
    return 1000 * _LODS_A_REACH * median(lods) if lods else _REACH_MM


def _cards(
    session: Session, rig: Rig, groups: Sequence[Sequence[Epoch]], times: Sequence[datetime]
) -> list[_Card]:
    shown = [min(group, key=lambda one: (one.status != "ok", one.kind != "daily")) for group in groups]
    pictures = (
        Photo.stored,
        Photo.format.not_in(("raw", "video")),
        Photo.trigger_id.in_([one.record_id for one in shown]),
    )
    query = select(Photo.trigger_id, Photo.sha256).where(Photo.rig_id == rig.id, *pictures)
    photos = dict(
        session.execute(query.order_by(Photo.camera.desc(), Photo.name.desc())).all()
    )  # the first camera's
    events, nearest, cards = current_site(session, rig).events, nearest_of(times), []
    for group, epoch in zip(groups, shown, strict=True):
        day = local_date(epoch.time, rig)
        # A day's card shows only a choice that is of a span, and not that of one of its epochs.
        choice = choice_for(epoch.time, [one for one in events if one.end or len(group) == 1], nearest)
        cards.append(
            _Card(
                epoch,
                day,
                len(group),
                sum(one.status == "ok" and one.usable for one in group),
                image_url(rig, photos[epoch.record_id], "small") if epoch.record_id in photos else None,
                small_map_url(API + epoch_path(rig, epoch), epoch)
                if "dem.tif" in epoch.result_files
                else None,
                Entry.of_event(choice) if choice else None,
                choice is not None and _is_of(choice, group, times, rig),
            )
        )
    return cards


def _is_of(choice: Event, group: Sequence[Epoch], times: Sequence[datetime], rig: Rig) -> bool:
    if choice.end is None:
        return True
    is_one_day = local_date(choice.time, rig) == local_date(choice.end, rig)
    return is_one_day and sum(choice.time <= one <= choice.end for one in times) == len(group)


@router.post("")
def choose(
    request: Request,
    editor: TheEditor,
    action: Annotated[Literal["exclude", "include", "undo"], Form()],
    of: Annotated[
        str, Form(max_length=40, description="A day, an epoch's time, or the id of an entry to undo.")
    ],
    month: Annotated[str, Form(pattern=f"^{_MONTH}$")],
    text: Text = "",
    preview: Preview = False,
) -> Response:
    """Sent twice, it does the same as once. It asks first only if epochs would be measured again."""
    if action != "undo":
        editor.add(NewEntry(kind=action, time=of, text=text))
    for entry in map(Entry.of_event, editor.site.events if action == "undo" else ()):
        if entry.id == of:
            editor.remove(entry)
    asks, back = preview and editor.count() > 0, f"/review?month={month}"
    if from_script(request) and not asks:  # which stays on the page
        editor.save()
        return done(request, rig_path(editor.rig) + back)
    return concluded(request, editor, back, "It is saved.", asks)
