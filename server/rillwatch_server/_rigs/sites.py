"""A rig's site, of which every version is kept."""

from datetime import datetime
from statistics import fmean

from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig, SiteVersion
from rillwatch_server._database.base import Json
from rillwatch_surface import Site

_SITE = TypeAdapter(Site)


def site_document(site: Site) -> Json:
    document = _SITE.dump_python(site, mode="json")
    document["settings"]["masks"].sort()
    return {"format": 1, **document}


def site_of(version: SiteVersion) -> Site:
    return _SITE.validate_python(version.document)


def newest_version(session: Session, rig: Rig) -> SiteVersion | None:
    versions = select(SiteVersion).where(SiteVersion.rig_id == rig.id)
    return session.scalar(versions.order_by(SiteVersion.number.desc()).limit(1))


def current_site(session: Session, rig: Rig) -> Site:
    """The newest version, to show or to edit. Tillage from the log of visits is in `rig.tillage` only."""
    newest = newest_version(session, rig)
    assert newest, "a rig is made with its first version"
    return site_of(newest)


def add_version(
    session: Session, rig: Rig, site: Site, author: str, now: datetime, survey_from: datetime | None = None
) -> SiteVersion:
    newest, document = newest_version(session, rig), site_document(site)
    version = SiteVersion(
        rig_id=rig.id,
        number=newest.number + 1 if newest else 1,
        created_at=now,
        author=author,
        survey_from=survey_from,
        document=document,
    )
    session.add(version)
    rig.timezone, rig.place = site.settings.timezone, None
    if site.settings.crs and site.targets:
        x, y = (fmean(target.position[axis] for target in site.targets) for axis in (0, 1))
        rig.place = {"crs": site.settings.crs, "x": x, "y": y}
    return version


def target_labels(site: Site) -> list[str]:
    """Of the targets that have coordinates, or that the tape or the datum names."""
    datum = site.settings.datum
    labels = [
        *(target.label for target in site.targets),
        *(label for one in site.constraints for label in one.labels),
        *(filter(None, (datum.origin, datum.x_axis, *datum.level)) if datum else ()),
    ]
    return list(dict.fromkeys(labels))
