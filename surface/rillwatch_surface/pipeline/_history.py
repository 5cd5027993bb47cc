"""The earlier epochs that one is measured against, and what the site says has changed since."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from rillwatch_surface._adjustment.block import PointPrior
from rillwatch_surface._errors import InputError
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model import Epoch, Site, Target
from rillwatch_surface.pipeline._handover import Earlier, Handover, Identity, Level, Setup


@dataclass(frozen=True)
class Repair:
    """What the site records between two times: a new survey, and the cameras that have a new lens file."""

    resurveyed: bool = False
    cameras: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return self.resurveyed or bool(self.cameras)

    @classmethod
    def between(
        cls, setup: Setup, site: Site, time: datetime, seen: Mapping[str, Identity] | None = None
    ) -> "Repair":
        """Of all cameras, or of those `seen`. A new body may be recorded with the old one's lens file."""
        then, now, (first, last) = site.at(setup.time), site.at(time), sorted((setup.time, time))
        lenses = then.lenses if setup.lens_files is None else setup.lens_files
        cameras = {name for name, lens in now.lenses.items() if lenses.get(name) != lens}
        if seen is not None:
            dated = {name for change in site.changes if first < change.time <= last for name in change.lenses}
            cameras |= {
                name for name in dated & setup.identities.keys() if seen.get(name) != setup.identities[name]
            }
            cameras &= seen.keys()
        before = _places(then.targets if setup.survey is None else setup.survey)
        return cls(not _places(now.targets) <= before, frozenset(cameras & now.lenses.keys()))


def _places(targets: tuple[Target, ...]) -> set[tuple[str, tuple[float, float, float]]]:
    return {(target.label, target.position) for target in targets}


@dataclass(frozen=True)
class History:
    """The period's `reference`, the `previous` measured epoch, and the `setup` that this one is tied to.

    `repair` is what has changed since that setup, or without one since the previous epoch.
    """

    reference: Earlier | None = None
    previous: Earlier | None = None
    setup: Setup | None = None
    repair: Repair = Repair()

    @classmethod
    def load(cls, site: Site, epoch: Epoch, reference: Path | None, previous: Path | None) -> "History":
        found = cls(Earlier.load(Path(reference)) if reference else None)
        if previous and previous != reference:
            with suppress(InputError):  # it is only a hint
                found = replace(found, previous=Earlier.load(Path(previous)))
        time, seen = epoch.time, {} if epoch.hand_held else {p.camera: Identity.of(p) for p in epoch.photos}
        if found.reference is None:
            return (
                replace(found, repair=Repair.between(found.latest, site, time, seen))
                if found.latest
                else found
            )
        first, later = found.reference.handover, found.follows and found.follows.handover.repaired
        is_repaired = Repair.between(first, site, time) or Repair.between(first, site, time, seen)
        # The site may have been corrected since the previous epoch was measured.
        setup = later if is_repaired and later and not Repair.between(later, site, later.time) else first
        return replace(found, setup=setup, repair=Repair.between(setup, site, time, seen))

    @property
    def latest(self) -> Handover | None:
        earlier = self.previous or self.reference
        return earlier.handover if earlier else None

    def last_cameras(self, origin: Floats) -> dict[str, Camera]:
        return {
            name: replace(camera, centre=camera.centre + earlier.handover.origin - origin)
            for earlier in (self.reference, self.previous)
            if earlier
            for name, camera in earlier.handover.cameras.items()
        }

    @property
    def follows(self) -> Earlier | None:
        """The latest epoch, if it was measured in the reference's frame."""
        same = (
            self.previous and self.reference and self.previous.handover.frame == self.reference.handover.frame
        )
        return self.previous if same else None

    @property
    def link_modes(self) -> dict[str, Floats]:
        """The errors that the setup has against the reference."""
        names = self.setup.links if self.setup else ()
        return {name: self.follows.model.link_modes[name] for name in names} if self.follows else {}

    @property
    def moved(self) -> dict[str, PointPrior]:
        """Where knocked targets last stood."""
        last = self.follows.handover if self.follows and self.setup and not self.repair.resurveyed else None
        is_same = last and self.setup and (last.repaired.links if last.repaired else ()) == self.setup.links
        return dict(last.moved) if last and is_same else {}

    @property
    def level(self) -> Level | None:
        return self.follows.handover.level if self.follows else None

    @property
    def heaved(self) -> bool:
        return self.follows is not None and "frost" in self.follows.handover.flags

    def origin(self, site: Site) -> Floats:
        """A point near the plot. Working from it keeps map coordinates out of the arithmetic."""
        if self.reference:
            return self.reference.handover.origin
        return np.mean([target.position for target in site.targets] or [(0.0, 0.0, 0.0)], axis=0).round()
