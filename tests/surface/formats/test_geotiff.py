import numpy as np
import pytest
import rasterio
from rasterio import Affine

from rillwatch_surface import Grid, InputError, read_cloud, read_raster, readings

HEIGHTS = np.array([[1, 2, 3], [4, np.nan, 6]])
GRID = Grid(412000.0, 5660001.0, 0.5, 3, 2)
NORTH_UP = Affine(0.5, 0, 412000, 0, -0.5, 5660001)


def write(path, values, transform=NORTH_UP, crs="EPSG:25833", nodata=None, **tags):
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, crs, transform, values.dtype, nodata) as target:
        target.update_tags(**tags)
        target.write(values, 1)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"values": HEIGHTS},
        {"values": HEIGHTS, "AREA_OR_POINT": "Point"},
        {"values": HEIGHTS[::-1], "transform": Affine(0.5, 0, 412000, 0, 0.5, 5660000)},
        {"values": np.nan_to_num(HEIGHTS, nan=-9999).astype(np.int16), "nodata": -9999},
        {"values": np.nan_to_num(HEIGHTS, nan=-3.4e38).astype(np.float32)},
    ],
)
def test_a_geotiff_reads_the_same_in_every_layout(tmp_path, options):
    raster = read_raster(write(tmp_path / "dem.tif", **options))
    assert (raster.grid, raster.crs) == (GRID, "EPSG:25833")
    np.testing.assert_array_equal(raster.bands, [HEIGHTS])


def test_a_turned_raster_is_resampled_in_place(tmp_path):
    transform = Affine.translation(100, 200) @ Affine.rotation(30) @ Affine.scale(0.1, -0.2)
    x, y = transform @ np.meshgrid(np.arange(40) + 0.5, np.arange(30) + 0.5)
    raster = read_raster(write(tmp_path / "dem.tif", x - 2 * y, transform))
    x, y = np.meshgrid(*raster.grid.centres())
    assert np.nanmedian(np.abs(raster.bands[0] - (x - 2 * y))) < 1e-9
    assert np.isfinite(raster.bands).sum() * 0.1**2 == pytest.approx(24, rel=0.02)


def test_degrees_and_broken_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="degrees"):
        read_raster(write(tmp_path / "dem.tif", HEIGHTS, Affine(1e-6, 0, 13, 0, -1e-6, 51), "EPSG:4326"))
    (tmp_path / "dem.tif").write_text("not a raster")
    with pytest.raises(InputError, match=r"dem\.tif: cannot be read"):
        read_raster(tmp_path / "dem.tif")


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_an_ascii_grid_reads_the_same_however_it_was_saved(tmp_path, encoding):
    head = "NCOLS 3\nNROWS 2\nXLLCORNER 412000\nYLLCORNER 5660000\nCELLSIZE 0.5\nNODATA_VALUE -9999\n"
    (path := tmp_path / "dem.asc").write_text(head + "1 2 3\n4 -9999 6\n", encoding, newline="\r\n")
    assert read_raster(path).grid == read_cloud(path).grid == GRID
    np.testing.assert_array_equal(read_raster(path).bands, [HEIGHTS])


@pytest.mark.parametrize("code", [-9999, -32767, -32768, -99999, 999.9, 9999, 65535, 0])
@pytest.mark.parametrize("tagged", [None, -1])
def test_a_no_data_value_that_is_not_tagged_is_a_hole_with_a_warning(tmp_path, code, tagged):
    values = np.nan_to_num(HEIGHTS + 250, nan=code).astype(np.float32)
    with readings() as read:
        heights = read_raster(write(tmp_path / "dem.tif", values, nodata=tagged)).bands[0]
    if code == 0 and tagged:
        assert heights[1, 1] == 0
    else:
        np.testing.assert_array_equal(heights, HEIGHTS + 250)
        assert f"1 cells hold {code}," in read[0].warnings[0]


@pytest.mark.parametrize("level", [-1, 993, 998, -1000])
def test_ground_that_reaches_0_or_999_is_left_alone(tmp_path, level):
    np.testing.assert_array_equal(
        read_raster(write(tmp_path / "a", HEIGHTS + level)).bands, [HEIGHTS + level]
    )


def test_a_bands_unit_is_converted_or_refused(tmp_path):
    def with_unit(unit):
        with rasterio.open(write(tmp_path / "a", HEIGHTS), "r+") as target:
            target.units = [unit]
        return tmp_path / "a"

    np.testing.assert_allclose(
        read_cloud(with_unit("cm")).in_metres().points[:, 2], [0.01, 0.02, 0.03, 0.04, 0.06]
    )
    with pytest.raises(InputError, match="unit 'fathom' is not known"):
        read_raster(with_unit("fathom"))
