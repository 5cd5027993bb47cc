"""A campaign as an xarray data set."""

from typing import TYPE_CHECKING

from rillwatch_surface.analysis import Campaign
from rillwatch_surface.exports._cube import MAP_DIMENSIONS, MAPS, Cube

if TYPE_CHECKING:
    import xarray


def as_dataset(campaign: Campaign) -> "xarray.Dataset":
    """What `export_cube` would write, with no file. Maps are read when they are used, and only in part.

    Times are UTC. With dask installed, `.chunk(time=1)` works through more epochs than memory holds.
    """
    import xarray

    from rillwatch_surface.exports._lazy_maps import lazy_maps

    cube = Cube.of(campaign)
    dataset = xarray.decode_cf(xarray.Dataset(cube.variables, attrs=cube.attributes))
    return dataset.assign(
        {
            name: xarray.Variable(MAP_DIMENSIONS, lazy_maps(cube, name), cube.map_attributes(name))
            for name in MAPS
        }
    )
