"""A result folder in the first format stays usable. Never make `format1/result.zip` again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rillwatch_surface import difference, measure_epoch, read_campaign, read_raster, read_result
from tests.field import DAYS, FIELD, morning, write_photos


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "format1" / "result.zip", tmp_path / "result")
    return read_campaign(tmp_path / "result")


def test_it_opens_whole(stored):
    dry, storm, pair = stored.epochs
    assert (dry.status, storm.status, pair.status) == ("ok", "ok", "too few images")
    assert read_result(stored.folder(storm)).cameras == storm.cameras
    for layer, bands in {"dem": 2, "precision": 3, "ortho": 3, "dod": 2, "m3c2": 2}.items():
        assert len(read_raster(stored.file(storm, layer)).bands) == bands
    change = difference(stored.folder(dry), stored.folder(storm))
    assert np.nanmean(change.change) == pytest.approx(storm.mean_change, abs=1e-4)
    assert 1.96 * change.mean_sigma(change.region) == pytest.approx(storm.mean_change_95, rel=0.3)


def test_its_reference_serves_a_new_epoch(stored, tmp_path):
    dry, storm = stored.measured
    epoch = write_photos(FIELD.at(morning(5), DAYS["storm"]), tmp_path)
    result = measure_epoch(FIELD.site, epoch, tmp_path / "new", reference=stored.folder(dry))
    assert (result.reference_time, result.rejected_targets) == (dry.time, ())
    assert result.mean_change == pytest.approx(storm.mean_change, abs=0.001)
