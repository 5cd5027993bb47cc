"""What is beyond docs/limits.md is refused before it is read into memory."""

import re
import tracemalloc
import zipfile

import openpyxl
import pytest
import rasterio

from rillwatch_surface import (
    InputError,
    read_cloud,
    read_lens,
    read_polygon,
    read_rain,
    read_raster,
    read_site,
)
from rillwatch_surface.formats._control.survey import read_targets
from rillwatch_surface.formats._photos.photo import read_pixels
from rillwatch_surface.formats._tables.table import read_table
from rillwatch_surface.geometry._grid import MOST_CELLS
from tests.surface.formats.sites import write_site

MEGABYTE = 2**20


def refusal(reader, path):
    """The cause, if it was found in little more memory than a small file takes."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError) as caught:
            reader(path)
        assert tracemalloc.get_traced_memory()[1] < 30 * MEGABYTE
    finally:
        tracemalloc.stop()
    return caught.value.cause


@pytest.mark.parametrize(
    ("reader", "megabytes"),
    [
        (read_targets, 4),
        (read_polygon, 8),
        (read_lens, 16),
        (read_rain, 64),
        (read_pixels, 1024),
        (read_raster, 8192),
        (read_cloud, 8192),
    ],
)
def test_a_file_over_its_limit_is_not_read(tmp_path, reader, megabytes):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(megabytes * MEGABYTE + 1)
    size = f"is {megabytes * MEGABYTE + 1:,} bytes, over the limit of {megabytes} MB"
    assert size in refusal(reader, tmp_path / "sparse")


@pytest.mark.parametrize(
    ("reader", "piece", "times", "cause"),
    [
        (read_rain, "1\n", 2_000_001, "2,000,000 rows"),
        (read_rain, "1", 100_001, "line of over 100,000"),
        (read_rain, "1,", 2001, "2,000 columns"),
        (read_targets, "a,1,2,3\n", 2001, "limit of 2,000"),
        (read_cloud, "ply\nelement vertex 100000001\nproperty float x\nend_header\n", 1, "100,000,000"),
    ],
)
def test_too_many_rows_columns_or_points_are_refused(tmp_path, reader, piece, times, cause):
    (tmp_path / "a").write_text(piece * times)
    assert cause in refusal(reader, tmp_path / "a")


def test_a_workbook_with_one_far_cell_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("rillwatch_surface.formats._tables.table._MOST_ROWS", 1000)
    book = openpyxl.Workbook()
    book.active["A7"] = 1
    book.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as near, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as far:
        for name in near.namelist():
            far.writestr(name, re.sub(rb'r="(A?)7"', rb'r="\g<1>7000000000"', near.read(name)))
    assert "rows" in refusal(read_table, tmp_path / "b.xlsx")


def test_a_small_geotiff_of_too_many_cells_is_refused(tmp_path):
    layout = {"transform": rasterio.Affine(1, 0, 5, 0, -1, 5), "tiled": True, "sparse_ok": True}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 20_000, 10_001, 1, dtype="uint8", **layout).close()
    assert "200,000,000 values" in refusal(read_raster, tmp_path / "a.tif")


def test_the_settings_allow_just_the_cells_that_can_be_measured(tmp_path):
    site = write_site(tmp_path / "site")
    region = "cell = 0.001\nregion = [[412000, 5660000], [412010, 5660000], [412010, {}]]"
    north = 5660000 + MOST_CELLS / 10_000 * 0.001
    (site / "site.toml").write_text(region.format(north))
    assert read_site(site).settings.cell == 0.001
    (site / "site.toml").write_text(region.format(north + 0.001))
    assert "50,000,000 cells" in refusal(read_site, site)
