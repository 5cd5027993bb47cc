"""Which targets a survey's photos show, and where they stand in its model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rillwatch_surface._adjustment.block import Observations
from rillwatch_surface._sfm.model import triangulated
from rillwatch_surface._targets.discs import Disc, find_discs
from rillwatch_surface._targets.labelling import label
from rillwatch_surface._targets.rings import labels_by_code, unique
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model._view import View

Pixels = Mapping[str, tuple[float, float]]

_USUAL_TARGETS = 20  # looked for in a photo, though the control may name only three
_PHOTOS_LABELLED = 4


@dataclass(frozen=True)
class Shown:
    """A photo's discs, those whose rings name them, and the user's marks."""

    discs: Sequence[Disc]
    coded: Mapping[str, Disc]
    marks: Pixels

    @classmethod
    def by(cls, view: View, labels: Collection[str], marks: Pixels) -> "Shown":
        discs, names = find_discs(view, max(len(labels), _USUAL_TARGETS)), labels_by_code(labels)
        coded = unique((disc.number, disc) for disc in discs)
        return cls(discs, {names.get(number, str(number)): disc for number, disc in coded.items()}, marks)

    @property
    def pixels(self) -> Pixels:
        return {name: tuple(disc.ellipse.centre) for name, disc in self.coded.items()} | dict(self.marks)


def locate(cameras: Sequence[Camera], pixels: Sequence[Pixels]) -> dict[str, Floats]:
    """Each target on which two photos agree."""
    names = sorted({name for own in pixels for name in own})
    rows = [(photo, names.index(name), *at) for photo, own in enumerate(pixels) for name, at in own.items()]
    table = np.reshape(rows, (-1, 4))
    seen = Observations(table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2:], np.ones(len(rows)))
    points = triangulated(dict(enumerate(cameras)), seen, len(names)).points
    places = {name: point for name, point in zip(names, points, strict=True) if np.isfinite(point[0])}
    for point in np.flatnonzero(np.isnan(points[:, 0]) & (seen.counts(len(names)) > 2)):
        # One wild mark among few can pull so hard that a good one looks worst.
        own = seen.where(seen.point == point)
        trials = [
            triangulated(dict(enumerate(cameras)), own.where(own.photo != p), len(names)) for p in own.photo
        ]
        if len(sound := [trial for trial in trials if len(trial.ties)]) == 1:
            places[names[point]] = sound[0].points[point]
    return places


def by_layout(cameras: Sequence[Camera], shown: Sequence[Shown], known: Mapping[str, Floats]) -> list[Pixels]:
    """Plain discs named as on a rig, in the few photos that show most."""
    names, targets = list(known), np.reshape(list(known.values()), (-1, 3))
    pixels: list[Pixels] = [own.marks for own in shown]
    for photo in np.argsort([-len(own.discs) for own in shown], kind="stable")[:_PHOTOS_LABELLED]:
        centres = np.reshape([disc.ellipse.centre for disc in shown[photo].discs], (-1, 2))
        if len(namings := label(cameras[photo].lens, targets, centres, [])) == 1:
            found = {names[target]: tuple(centres[disc]) for target, disc in namings[0].discs.items()}
            pixels[photo] = found | dict(pixels[photo])
    return pixels
