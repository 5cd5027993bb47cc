"""A rig's site with its history, of which every version is kept."""

from dataclasses import replace
from datetime import datetime
from statistics import fmean

from pydantic import TypeAdapter
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig, SiteVersion, Visit
from rillwatch_surface.model import Event, Site
from rillwatch_surface.model._site import settings_as_json

_SITE = TypeAdapter(Site)
_FORMAT = 2  # 1 had no changes or events


def site_of(version: SiteVersion) -> Site:
    return _SITE.validate_python(version.document)


def newest_version(session: Session, rig: Rig) -> SiteVersion:
    """A rig is made with its first."""
    versions = select(SiteVersion).where(SiteVersion.rig_id == rig.id)
    return session.scalars(versions.order_by(SiteVersion.number.desc()).limit(1)).one()


def current_site(session: Session, rig: Rig) -> Site:
    """The newest version, to edit. Its `latest` is what holds now."""
    return site_of(newest_version(session, rig))


def whole_site(session: Session, rig: Rig) -> Site:
    """With the tillage from the log of visits among its events."""
    site = current_site(session, rig)
    logged = session.scalars(select(Visit).where(Visit.rig_id == rig.id, Visit.kind == "tillage"))
    events = (Event(time=one.time, kind="tillage", text=one.text, author=one.author) for one in logged)
    return replace(site, events=(*site.events, *events))


def add_version(session: Session, rig: Rig, site: Site, author: str, now: datetime) -> SiteVersion:
    """`note_periods` must follow."""
    last = session.scalar(select(func.max(SiteVersion.number)).where(SiteVersion.rig_id == rig.id))
    document = {"format": _FORMAT, **_SITE.dump_python(site, mode="json")}
    document["settings"] = settings_as_json(site.settings)
    version = SiteVersion(
        rig_id=rig.id, number=(last or 0) + 1, created_at=now, author=author, document=document
    )
    session.add(version)
    rig.timezone, rig.place = site.settings.timezone, None
    if (latest := site.latest).settings.crs and latest.targets:
        x, y = (fmean(target.position[axis] for target in latest.targets) for axis in (0, 1))
        rig.place = {"crs": latest.settings.crs, "x": x, "y": y}
    return version


def note_periods(session: Session, rig: Rig) -> bool:
    """Copy the times at which periods start to the rig's row. True if they have changed."""
    site, before = whole_site(session, rig), (rig.tillage, rig.chosen_references)
    rig.tillage, rig.chosen_references = list(site.tillage), list(site.references)
    return before != (rig.tillage, rig.chosen_references)
