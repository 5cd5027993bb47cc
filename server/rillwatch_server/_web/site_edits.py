"""Changes a rig's site and its history, for the pages and the API alike."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import Depends, HTTPException
from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._campaigns.log import checked_visit_time
from rillwatch_server._database import Photo, Rig, Visit
from rillwatch_server._epochs.site_changes import count_outdated, save_site
from rillwatch_server._epochs.surveys import claim_marks
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs import history
from rillwatch_server._rigs.history import Entry, Kind
from rillwatch_server._rigs.lookup import lock_rig, typed_text
from rillwatch_server._rigs.sites import current_site, whole_site
from rillwatch_server._web.dependencies import Db, Technician, TheBackend, TheRig
from rillwatch_server._web.site_uploads import Proposal
from rillwatch_surface.formats._control.events import fixed
from rillwatch_surface.model import Site
from rillwatch_surface.model._events import CHOICES

When = Annotated[str | None, Field(max_length=40, examples=["2021-07-24", "2021-07-24T14:30:00+02:00"])]
_NOON, _DAYS_END = timedelta(hours=12), timedelta(days=1, microseconds=-1)


class Correction(BaseModel):
    """Times without an offset are the site's. A bare date is noon, or all that day of an exclusion.

    A survey, a lens or a setting without a `time` holds from the start. `value` is a setting's.
    """

    model_config = ConfigDict(extra="forbid")

    time: When = None
    end: When = None
    value: Any = None
    text: str = ""


class NewEntry(Correction):
    """`name` is a setting's, or for a `removal` the camera's. Surveys and lenses are sent as files."""

    kind: Kind
    name: str = Field(default="", max_length=255)


def entry_named(session: Session, rig: Rig, key: str) -> Entry:
    for entry in history.entries_of(whole_site(session, rig)):
        if entry.id == key:
            return entry
    raise HTTPException(404, "There is no such entry. It may have been corrected or removed.")


class Editor:
    """The site as it will be saved. The rig is locked, so that two edits at once do not undo each other."""

    def __init__(self, caller: Technician, rig: TheRig, session: Db, backend: TheBackend) -> None:
        self.rig, self.author, self.now = lock_rig(session, rig.id), caller.name, backend.now()
        self._session, self._stored = session, current_site(session, self.rig)
        self._dropped: list[Visit] = []
        self.site, self.added = self._stored, list[Entry]()

    def entry(self, key: str) -> Entry:
        return entry_named(self._session, self.rig, key)

    def moment(
        self, text: str | None, *, bare: timedelta = _NOON, was: datetime | None = None
    ) -> datetime | None:
        """`bare` is the time of day of a date. A time that reads as it `was` stays exactly that."""
        if not text:
            return None
        zone = ZoneInfo(self.rig.timezone)
        try:
            typed = (
                datetime.combine(day, time()) + bare if (day := _date(text)) else datetime.fromisoformat(text)
            )
            if was and typed == was.astimezone(zone).replace(tzinfo=None, microsecond=0):
                return was
            moment = fixed(typed, zone)
        except (ValueError, OverflowError):
            raise RefusedError(
                f"{text[:40]!r} is not a date like 2021-07-24 or a time like 2021-07-24T14:30"
            ) from None
        return checked_visit_time(moment, self.now, may_be_planned=True)

    def add(self, given: NewEntry) -> None:
        if given.kind in ("survey", "lens"):
            raise RefusedError(f"send a {given.kind} as a file")
        if given.kind in ("removal", "setting") and not given.name:
            raise RefusedError(f"name the {'camera' if given.kind == 'removal' else 'setting'}")
        if given.kind == "setting" and given.value is None:
            raise RefusedError("give the setting's value")
        self._put(
            Entry(kind=given.kind, name=given.name if given.kind in ("removal", "setting") else ""), given
        )

    def correct(self, entry: Entry, given: Correction) -> None:
        """What is not given stays."""
        if entry.time or (given.time and "time" in given.model_fields_set):
            self.remove(entry)
        self._put(entry, given)

    def _put(self, entry: Entry, given: Correction) -> None:
        named, is_choice = given.model_fields_set, entry.kind in CHOICES
        if "time" in named:
            entry = replace(
                entry, time=self.moment(given.time, bare=timedelta() if is_choice else _NOON, was=entry.time)
            )
        whole_day = given.time if is_choice and _date(given.time or "") else None
        if "end" in named or (whole_day and not entry.end):
            entry = replace(entry, end=self.moment(given.end or whole_day, bare=_DAYS_END, was=entry.end))
        if entry.end and not (is_choice or entry.kind == "note"):
            raise RefusedError("only an exclusion, an inclusion or a note has an end")
        if "text" in named:
            entry = replace(entry, text=typed_text(given.text))
        held = history.held_at(self.site, entry.time)
        if given.value is not None:
            if entry.kind != "setting":
                raise RefusedError("only a setting has a value")
            entry = replace(entry, value=history.setting_value(entry.name, given.value, held.settings))
        if entry.text and entry.kind in ("survey", "lens", "removal", "setting"):
            raise RefusedError(f"a {entry.kind} has no text. Add a note beside it")
        if entry.kind == "note" and not entry.text:
            raise RefusedError("a note needs its text")
        if entry.kind == "removal":
            if entry.time is None:
                raise RefusedError("say when the camera was taken away")
            if not any(entry.name in stage.lenses for stage in self.site.stages):
                raise RefusedError(f"there is no camera {entry.name!r}")
        self._enter(entry)

    def _enter(self, entry: Entry) -> None:
        self.added.append(entry := replace(entry, author=self.author))
        self.site = history.with_entry(self.site, entry)

    def remove(self, entry: Entry) -> None:
        self.site = history.without_entry(self.site, entry)
        if entry.kind == "tillage":
            logged = select(Visit).where(Visit.rig_id == self.rig.id, Visit.kind == "tillage")
            self._dropped += self._session.scalars(
                logged.where(Visit.time == entry.time, Visit.text == entry.text)
            )

    def enter_files(self, proposal: Proposal, since: datetime | None) -> None:
        """Entries of one time for all that was sent, even where it says what held before."""
        held = {entry.id for entry in history.entries_of(history.held_at(self.site, since))}
        before, after = (
            history.setting_values(one.settings) for one in (history.held_at(self.site, since), proposal.site)
        )
        self.site = replace(self.site, marks=proposal.site.marks)
        for entry in history.entries_of(proposal.site):
            if entry.kind == "tillage" and entry.id not in held:
                self._enter(entry)
            elif (
                proposal.has_control
                if entry.kind == "survey"
                else entry.kind == "lens" and entry.name in proposal.cameras
            ):
                self._enter(replace(entry, time=since))
        for name in (name for name in after if after[name] != before[name]):
            self._enter(Entry(kind="setting", time=since, name=name, value=after[name]))

    def upload(self, since: str | None, read: Callable[[Site], Proposal]) -> Proposal:
        """`read` lays files over the site of that time. Without a time they correct what holds now."""
        if time := self.moment(since):
            self.enter_files(proposal := read(self.site.at(time)), time)
        else:
            self.amend((proposal := read(self.site.latest)).site)
        return proposal

    def amend(self, latest: Site, since: datetime | None = None) -> None:
        """What differs from the latest site holds from `since`, or corrects what holds now."""
        self.site = self.site.edited(latest, since, self.author)

    def count(self) -> int:
        """How many epochs saving would have measured again. It refuses a history that cannot be right."""
        history.check_history(self._stored, self.site)
        return count_outdated(self._session, self.rig, self.site, self.now, self._dropped)

    def save(self) -> int:
        """Gives the `count`."""
        count, session, rig = self.count(), self._session, self.rig
        save_site(session, rig, self.site, self.author, self.now, self._dropped)
        if rig.hand_held and self.site.marks != self._stored.marks:
            photos = session.scalars(select(Photo).where(Photo.rig_id == rig.id, Photo.hand_held)).all()
            claim_marks(session, rig, photos, self.author, self.now)
        return count


def _date(text: str) -> date | None:
    with suppress(ValueError):
        return date.fromisoformat(text)
    return None


TheEditor = Annotated[Editor, Depends(scope="function")]
