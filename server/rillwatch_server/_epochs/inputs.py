"""What an epoch is measured from: its photos, and the site as it applies to that epoch."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._rigs.sites import newest_version, site_of
from rillwatch_surface import Site
from rillwatch_surface.model import Recipe


def remarked_photos(old: Site, new: Site) -> set[str] | None:
    """The photos whose marks differ. None if more differs that a measurement uses."""
    cameras = [("", camera, "") for site in (old, new) for stage in site.stages for camera in stage.lenses]
    for time in {datetime.min.replace(tzinfo=UTC), *(change.time for change in (*old.changes, *new.changes))}:
        if Recipe.of(old, time, cameras) != Recipe.of(new, time, cameras):
            return None
    return {photo for photo in {*old.marks, *new.marks} if old.marks.get(photo) != new.marks.get(photo)}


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
    site: Site  # with its changes, and with marks by the names of `photos`
    site_version: int
    photos: list[Photo]
    recipe: Recipe


class SiteHistory:
    """A rig's site, as it applies to each epoch."""

    def __init__(self, session: Session, rig: Rig) -> None:
        newest = newest_version(session, rig)
        self._number, self.site, self._tillage = newest.number, site_of(newest), tuple(rig.tillage)

    def inputs(self, time: datetime, photos: Sequence[Photo]) -> Inputs:
        used, settings = _used(photos), replace(self.site.settings, tillage=self._tillage)
        site = replace(self.site, settings=settings, marks=self._marks(used), events=())
        return Inputs(site, self._number, used, self._recipe(time, used))

    def is_outdated(self, epoch: Epoch, photos: Sequence[Photo]) -> bool:
        """By its photos or the site. References are `plan`'s matter, and a new engine is an admin's."""
        made = Recipe(epoch.recipe, version=epoch.engine)
        return made.stale_by(self._recipe(epoch.time, _used(photos))) == "inputs"

    def _marks(self, used: Sequence[Photo]) -> dict[str, Mapping[str, tuple[float, float]]]:
        marks = self.site.marks
        return {
            one.site_path: found for one in used if (found := marks.get(one.sha256) or marks.get(one.name))
        }

    def _recipe(self, time: datetime, used: Sequence[Photo]) -> Recipe:
        photos = [(photo.site_path, photo.camera, photo.sha256) for photo in used]
        return Recipe.of(self.site, time, photos, marks=self._marks(used))


def _used(photos: Sequence[Photo]) -> list[Photo]:
    by_hand = sorted((photo for photo in photos if photo.hand_held), key=lambda photo: photo.name)
    return by_hand or [photo for photo in one_for_each_camera(photos) if photo.stored]
