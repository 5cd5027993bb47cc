"""What the readers hand on from other programs' files must hold all the way to the DEM."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rillwatch_surface import measure_epoch, read_raster
from rillwatch_surface.formats._control.heights import with_heights
from tests.field import Day, Field, morning, write_photos


def as_rational(lens, d1=0.5):
    """The same lens, with its radial factor multiplied and divided by 1 + d1 r²."""
    k1, k2, k3 = lens.k1, lens.k2, lens.k3
    return replace(lens, k1=k1 + d1, k2=k2 + d1 * k1, k3=k3 + d1 * k2, k4=d1 * k3, d1=d1)


def test_rational_lenses_and_control_in_plan_give_the_true_surface(tmp_path):
    field, unknown = Field(seed=4), ("2", "5")
    targets = [
        replace(t, position=(*t.position[:2], np.nan)) if t.label in unknown else t
        for t in field.site.targets
    ]
    lenses = {name: as_rational(lens) for name, lens in field.site.lenses.items()}
    site = replace(field.site, targets=with_heights(Path("targets.csv"), targets), lenses=lenses)
    scene = field.at(morning(0), Day(cameras=("cam1", "cam3", "cam5")))
    result = measure_epoch(site, write_photos(scene, tmp_path), tmp_path / "out")
    assert (result.status, result.rejected_targets, result.missing_targets) == ("ok", (), ())
    dem = read_raster(tmp_path / "out" / result.dem)
    errors = dem.bands[0] - scene.height(*np.meshgrid(*dem.grid.centres()))
    assert result.coverage > 0.95 and np.sqrt(np.nanmean(errors**2)) < 0.004
    for target in (target for target in field.site.targets if target.label in unknown):
        assert result.targets[target.label].position[2] == pytest.approx(target.position[2], abs=0.008)
        assert result.targets[target.label].residual is None
