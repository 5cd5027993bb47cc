"""Where each camera stands and looks, as far as the survey and the photos tell, and what is amiss."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely

from rillwatch_surface._targets.marks import Detections, first_poses, place_marks
from rillwatch_surface.geometry import rings_of
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.model import Site
from rillwatch_surface.model._site import region_of
from rillwatch_surface.planning._check import aim
from rillwatch_surface.planning._check.findings import Place, Problem, Turn
from rillwatch_surface.planning._layout import sampled
from rillwatch_surface.planning._precision import QUICK_CELLS

_SURE_TARGETS = 6  # fewer can fit a wrong pose by chance
_ALL_TARGETS = 0.8
_AS_PLANNED = 0.9  # of the share of the region that the plan gives a camera


@dataclass
class Placing:
    """`poses` are local to `origin`. `adrift` are the ill-aimed cameras, each with its turn if known."""

    site: Site
    photos: Mapping[str, Detections]
    origin: Floats
    poses: dict[str, Camera] = field(default_factory=dict)
    adrift: dict[str, Turn | None] = field(default_factory=dict)

    @cached_property
    def places(self) -> Floats:
        return np.reshape([target.position for target in self.site.targets], (-1, 3)) - self.origin

    @cached_property
    def plane(self) -> Plane:
        return Plane.through(self.places)

    @cached_property
    def ground(self) -> Floats:
        plot = sampled(region_of(self.site), self.plane, self.origin, 2 * QUICK_CELLS)
        return plot.coarse_points[plot.region]

    @cached_property
    def links(self) -> aim.Links:
        return aim.link_photos({name: photo.view for name, photo in self.photos.items()})

    def by_targets(self) -> None:
        """A camera that sees few is placed by the ground that it shares with the others."""
        options = first_poses(list(self.photos.values()), self.places, {})
        found = {name: own[0] for name, own in zip(self.photos, options, strict=True) if len(own) == 1}
        least = min(_SURE_TARGETS, len(self.places))
        sure = {name: pose for name, pose in found.items() if len(self.marks(name, pose)) >= least} or found
        for name, photo in self.photos.items() if sure else ():
            pose = sure.get(name) or aim.pose_by_ground(name, photo.view, sure, self.links, self.plane)
            if pose := pose or found.get(name):
                self.poses[name] = pose

    def judge(self, unclear: Collection[str], planned: Mapping[str, float]) -> None:
        """That an `unclear` photo shares nothing with the others says nothing of its aim."""
        self.adrift = {}
        for name, pose in self.poses.items():
            turn, share = aim.turn_to_region(pose, self.ground)
            if share < aim.WELL_AIMED and self.share(name) < _AS_PLANNED * (planned.get(name) or np.inf):
                self.adrift[name] = turn
        if unplaced := [name for name in self.photos if name not in self.poses]:
            turns = aim.turns_to_others({name: photo.view for name, photo in self.photos.items()}, self.links)
            together = {*self.poses, *(name for name, _ in self.links)}
            for name in unplaced:
                is_alone = name not in together and 2 * len(together) > len(self.photos)
                if name in turns or (is_alone and name not in unclear):
                    self.adrift[name] = turns.get(name)

    @property
    def misses_only_the_region(self) -> bool:
        """If most cameras miss it and yet frame the targets, it is the region that lies elsewhere."""
        framed = [pose.sees(self.places).mean() for name, pose in self.poses.items() if name in self.adrift]
        return 2 * len(framed) > max(2, len(self.poses)) and min(framed) > _ALL_TARGETS

    def problems(self) -> Iterator[Problem]:
        for name, turn in self.adrift.items():
            if turn is None:
                advice = (
                    f"{name} shows none of the ground that the others do. Turn it to the plot, and look for "
                    "anything in front of its window."
                )
            else:
                fault = f"sees {self.share(name):.0%} of the region" if name in self.poses else "looks aside"
                advice = f"{name} {fault}. From behind it, turn it {turn.words}."
            yield Problem(camera=name, kind="aim", advice=advice)

    def share(self, name: str) -> float:
        return float(self.poses[name].sees(self.ground).mean())

    def overlap(self) -> float | None:
        seen = [pose.sees(self.ground) for pose in self.poses.values()]
        return float((np.sum(seen, axis=0) > 1).mean()) if len(seen) > 1 else None

    def marks(self, name: str, pose: Camera) -> dict[str, Place]:
        """Twice, since a disc that one photo alone shows is held to a stricter limit."""
        marks = place_marks([self.photos[name]] * 2, [pose] * 2, self.places)
        return {self.site.targets[m.target].label: self.in_frame(name, m.pixel)[0] for m in marks}

    def outline(self, name: str) -> Iterator[tuple[Place, ...]]:
        """The parts of the region's edge that lie in the frame."""
        pose = self.poses[name]
        for ring in rings_of(region_of(self.site)):
            line = shapely.LinearRing(np.array(ring) - self.origin[:2])
            points = self.plane.lift(shapely.get_coordinates(line.segmentize(line.length / 120)))
            shown = pose.sees(points, -0.03 * pose.lens.width)
            for run in np.split(np.arange(len(points)), np.flatnonzero(np.diff(shown)) + 1):
                if shown[run[0]] and len(run) > 1:
                    yield self.in_frame(name, pose.project(points[run]))

    def in_frame(self, name: str, pixels: Floats) -> tuple[Place, ...]:
        lens = self.photos[name].view.lens
        shares = (np.reshape(pixels, (-1, 2)) + 0.5) / [lens.width, lens.height]
        return tuple((x, y) for x, y in shares.round(4).tolist())
