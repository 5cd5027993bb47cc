"""What an epoch is measured from: its photos, and the site as it applies to that epoch."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Photo, Rig, SiteVersion
from rillwatch_server._database.base import Json
from rillwatch_server._rigs.sites import newest_version, site_of
from rillwatch_surface import Site

_SITE = TypeAdapter(Site)
_SURVEY = ("targets", "constraints", "lenses")  # what may change from a date on
# Tillage acts through the choice of reference, and the others change no measurement.
_NOT_IN_RECIPE = {"settings": {"name", "timezone", "tillage"}}


def remarked_photos(old: Json, new: Json) -> set[str] | None:
    """Of two site documents, the photos whose marks differ. None if more differs that a measurement uses."""

    def rest(document: Json) -> Json:
        used = {
            key: one for key, one in document["settings"].items() if key not in _NOT_IN_RECIPE["settings"]
        }
        return {**document, "settings": used, "marks": None}

    if rest(old) != rest(new):
        return None
    before, after = old.get("marks", {}), new.get("marks", {})
    return {photo for photo in before.keys() | after.keys() if before.get(photo) != after.get(photo)}


def photos_of(session: Session, epoch: Epoch) -> Sequence[Photo]:
    query = select(Photo).where(Photo.rig_id == epoch.rig_id, Photo.trigger_id == epoch.record_id)
    return session.scalars(query.order_by(Photo.camera, Photo.name, Photo.record_id)).all()


def one_for_each_camera(photos: Iterable[Photo]) -> list[Photo]:
    """The photo to measure for each camera, stored or not: a camera's first, and its RAW only if alone."""
    chosen: dict[str, Photo] = {}
    for photo in sorted(photos, key=lambda one: (one.format == "raw", one.time, one.name, one.record_id)):
        chosen.setdefault(photo.camera, photo)
    return [chosen[camera] for camera in sorted(chosen)]


@dataclass(frozen=True)
class Inputs:
    site: Site  # with marks by the names of `photos`
    site_version: int
    photos: list[Photo]
    recipe: str


class SiteHistory:
    """All of a rig's site versions that still apply to some epoch."""

    def __init__(self, session: Session, rig: Rig) -> None:
        newest = newest_version(session, rig)
        assert newest
        self._number, self._site = newest.number, site_of(newest)
        self._tillage = tuple(rig.tillage)
        query = select(SiteVersion.survey_from, *(SiteVersion.document[part] for part in _SURVEY))
        versions = query.where(SiteVersion.rig_id == rig.id).order_by(SiteVersion.number)
        self._surveys: list[tuple[datetime | None, Site]] = []
        last = None
        for start, *parts in session.execute(versions):
            survey = {name: part for name, part in zip(_SURVEY, parts, strict=True) if part}
            if start or survey != last:  # a change of other things leaves a survey's date alone
                site = _SITE.validate_python({"settings": {"name": ""}, **survey})
                self._surveys.append((None if last is None else start, site))
            last = survey

    def inputs(self, time: datetime, photos: Sequence[Photo]) -> Inputs:
        by_hand = sorted((photo for photo in photos if photo.hand_held), key=lambda photo: photo.name)
        used = by_hand or [photo for photo in one_for_each_camera(photos) if photo.stored]
        survey = next(site for start, site in reversed(self._surveys) if start is None or start <= time)
        marks = self._site.marks
        site = replace(
            self._site,
            **{part: getattr(survey, part) for part in _SURVEY},
            settings=replace(self._site.settings, tillage=self._tillage),
            marks={
                photo.site_path: found
                for photo in used
                if (found := marks.get(photo.sha256) or marks.get(photo.name))
            },
        )
        return Inputs(site, self._number, used, _recipe(site, used))


def _recipe(site: Site, photos: Sequence[Photo]) -> str:
    lenses = {photo.camera: site.lenses[photo.camera] for photo in photos if photo.camera in site.lenses}
    # Without defaults, so that a setting added by a later release does not make every result stale.
    used = _SITE.dump_python(
        replace(site, lenses=lenses), mode="json", exclude=_NOT_IN_RECIPE, exclude_defaults=True
    )
    used["settings"].get("masks", []).sort()
    text = json.dumps([used, [(photo.site_path, photo.sha256) for photo in photos]], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
