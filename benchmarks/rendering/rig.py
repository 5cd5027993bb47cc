"""Five cameras on a beam 4.5 m high and twelve targets, around a trapezium of 72 m².

The scene's own frame has its origin at the rig's foot, with x across the slope and y uphill.
"""

from dataclasses import replace
from datetime import datetime, timedelta

import cv2
import numpy as np
import tomli_w

from benchmarks.rendering.truth import TruthWriter
from rillwatch._demo.field.layout import Camera, Plate, at_width, facing, kit_lens
from rillwatch._demo.field.site import write_lenses, write_survey
from rillwatch_surface import Target

CAMERAS = tuple(f"cam{number}" for number in range(1, 6))
REGION = ((-2.6, 3.6), (2.6, 3.6), (6.0, 12.0), (-6.0, 12.0))
_SURVEY_SIGMA = 0.002
_TERMS = ("f", "cx", "cy", "k1", "k2", "k3", "p1", "p2")


def morning(number):
    """When a scene's epoch is taken, by the site's clock."""
    return datetime.fromisoformat("2021-07-24T10:00") + timedelta(days=2 * number)


def _wandered(lens, rng, sigmas, stretch_px=0.0):
    steps = rng.normal([stretch_px, *[0] * 7], sigmas).tolist()
    return replace(
        lens, **{term: getattr(lens, term) + step for term, step in zip(_TERMS, steps, strict=True)}
    )


def _plant_targets(on, rng, relief):
    """On short poles, each leaning towards the rig."""
    left = [(-2.3, 3.7), (-3.4, 5.8), (-4.5, 8.4), (-5.6, 11.4), (-1.9, 12.3)]
    spots = np.array([*left, *[(-x, y) for x, y in left], (-0.7, 3.3), (0.9, 3.3)])
    for x, y in spots + rng.uniform(-1, 1, spots.shape) * [0.3, 0.25]:
        soil = on.slope * y + relief[int((y - on.y0) / on.cell), int((x - on.x0) / on.cell)]
        centre = np.array([x, y, soil + rng.uniform(0.13, 0.25)])
        yield Plate(
            centre, facing(np.array([-x, -y, np.hypot(x, y) * rng.uniform(1.2, 2.2)])), 0.045, white=0.725
        )


def moved(plates, shifts):
    return [replace(plate, centre=plate.centre + shift) for plate, shift in zip(plates, shifts, strict=True)]


class Rig:
    """Where things stand, and the files that say so."""

    def __init__(self, out, on, rng, relief, width, origin, yaw):
        self.site, self.width, self._cell = out / "site", width, 2.5 * on.cell
        self.truth = TruthWriter(out, on, REGION, origin, yaw)
        self.plates = list(_plant_targets(on, rng, relief))
        self.centres = np.array([[x, 0, 4.5] for x in (-2.0, -1, 0, 1, 2)]) + rng.normal(0, 0.06, (5, 3))
        self.aims = np.array([0, 5.9, on.slope * 5.9]) + rng.normal(0, 0.08, (5, 3))
        self.lenses = [kit_lens(rng) for _ in CAMERAS]

    def write_site(self, rng, name):
        """With calibrations that have aged a little."""
        aged = (_wandered(lens, rng, [6, 4, 4, 3e-4, 3e-4, 0, 2e-5, 2e-5]) for lens in self.lenses)
        write_lenses(
            {name: at_width(lens, self.width) for name, lens in zip(CAMERAS, aged, strict=True)}, self.site
        )
        self.write_survey(rng, self.site)
        settings = {"name": name, "timezone": "Etc/GMT-1", "region": self.truth.region}
        (self.site / "site.toml").write_text(
            tomli_w.dumps(settings | {"cell": self._cell, "bulk_density": 1.26})
        )

    def write_survey(self, rng, folder):
        places = self.truth.to_map([plate.centre for plate in self.plates])
        places = (places + rng.normal(0, _SURVEY_SIGMA, places.shape)).round(4).tolist()
        roles = ("check" if number in (1, 7) else "control" for number in range(len(places)))
        targets = (
            Target(label=str(label), position=tuple(place), sigma=_SURVEY_SIGMA, role=role)
            for label, (place, role) in enumerate(zip(places, roles, strict=True), 40)
        )
        write_survey(targets, folder)

    def camera(self, number, rng, serial, warm=0.0):
        """On one day: the beam creeps, the lens breathes, and heat stretches it by the share `warm`."""
        centre = self.centres[number] + rng.normal(0, 0.002, 3)
        rotation = cv2.Rodrigues(rng.normal(0, 1e-3, 3))[0] @ facing(self.aims[number] - self.centres[number])
        lens = _wandered(self.lenses[number], rng, [1.0, 0.5, 0.5, 0, 0, 0, 0, 0], 4843 * warm)
        return Camera(CAMERAS[number], serial, centre, rotation, at_width(lens, self.width))
