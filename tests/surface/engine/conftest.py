"""Days on the simulated field, measured and held against its truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from rillwatch_surface import EpochResult, measure_epoch, read_raster
from tests.field import DAYS, FIELD, morning, write_photos


@dataclass
class Measured:
    scene: object
    folder: Path
    result: EpochResult

    def bands(self, name):
        """A raster's two bands, and x and y of its cells."""
        raster = read_raster(self.folder / getattr(self.result, name))
        return *raster.bands[:2], *np.meshgrid(*raster.grid.centres())

    def dem_errors(self):
        height, sigma, x, y = self.bands("dem")
        known = np.isfinite(height)
        return (height - self.scene.height(x, y))[known], sigma[known]

    def mean_error(self):
        _, _, x, y = self.bands("dod")
        bare = (read_raster(self.folder / self.result.ortho).bands[0] > 0) & ~self.scene.hidden(x, y)
        return self.result.mean_change - self.scene.change(x, y)[bare].mean()

    def taken_for_soil(self):
        height, _, x, y = self.bands("dem")
        seen = read_raster(self.folder / self.result.ortho).bands[0] > 0
        return np.isfinite(height)[self.scene.hidden(x, y) & seen].mean()


@pytest.fixture(scope="session")
def measure(tmp_path_factory):
    def measure(day, number, reference=None, previous=None, site=FIELD.site, field=FIELD):
        folder, scene = (
            tmp_path_factory.mktemp("day"),
            field.at(morning(number), DAYS[day] if isinstance(day, str) else day),
        )
        earlier = {"reference": reference and reference.folder, "previous": previous and previous.folder}
        result = measure_epoch(site, write_photos(scene, folder), folder / "out", **earlier)
        return Measured(scene, folder / "out", result)

    return measure


@pytest.fixture(scope="session")
def dry(measure):
    return measure("dry", 0)
