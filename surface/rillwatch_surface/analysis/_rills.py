"""Rills: long, narrow cuts below the ground around them in a map of change.

A cell's depth is the median change around it less its own, and a rill's volume is a Σ depth over its cells of
area a. The rule for what counts as a rill is this project's own.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

import numpy as np

from rillwatch_surface.analysis._budget import Amount, cells_of, counted_m2, volume_of
from rillwatch_surface.analysis._centrelines import centrelines, smoothed
from rillwatch_surface.analysis._estimate import Estimate, z_score
from rillwatch_surface.change import Difference
from rillwatch_surface.geometry import Grid, Polygon
from rillwatch_surface.geometry._arrays import Bools, Floats, Ints
from rillwatch_surface.geometry._rasters import block_mean, enlarged, filled, grown, local_mean

_SMOOTHING = 0.012  # metres: under half the width of the narrowest rill
_SURROUNDINGS = 1.0  # metres: rills fill less than half of a square of this side
_SURROUNDING_BLOCKS = 15
_CORE_SIGMAS, _EDGE_SIGMAS = 4.0, 2.5  # a rill must somewhere pass the first, and extends to the second
_LEAST_ELONGATION = 4.0  # length over width: less is a pit, or a clod that rolled away
_BED_SHARE, _BED_REACH = 0.5, 0.04  # of the greatest depth within this many metres
_BRANCH_SHARE = 0.6  # of the least length; shorter spurs come from a ragged edge
_SIGMAS_PER_MAD = 1.4826
_VERTEX_SPACING = 0.025


@dataclass(frozen=True, kw_only=True)
class Rill:
    """A channel or a branch of one. Depth and volume count from the interrill surface around it.

    `depth` is the mean along its `line`, and `width` the mean at half that depth.
    """

    length: float
    width: float
    depth: float
    max_depth: float
    volume_m3: Estimate
    line: Polygon

    def as_row(self) -> dict[str, object]:
        """For a table, with the line as well-known text, which a GIS takes for the row's geometry."""
        return asdict(self) | {"line": f"LINESTRING ({', '.join(f'{x} {y}' for x, y in self.line)})"}


@dataclass(frozen=True, kw_only=True)
class RillNetwork:
    """Rills, the largest first. Losses are positive, and the two add up to the budget's raw net loss."""

    rills: tuple[Rill, ...]
    length: float
    density_m_per_m2: float
    rill_loss: Amount
    interrill_loss: Amount


def _interrill_level(change: Floats, cell: float) -> Floats:
    """The median change around each cell. Deposits may not lift it, or their rims would read as cuts."""
    from scipy.ndimage import median_filter

    factor = max(1, round(_SURROUNDINGS / _SURROUNDING_BLOCKS / cell))
    blocks = block_mean(change, factor)
    usual = float(np.nanmedian(blocks))
    around = median_filter(np.where(np.isnan(blocks), usual, blocks), _SURROUNDING_BLOCKS, mode="reflect")
    # Where the whole neighbourhood rose or stayed, only a cut below the old surface counts.
    return enlarged(np.minimum(around, max(usual, 0)), factor, change.shape)


def _cut_ground(depth: Floats, sigma: Floats, least_depth: float) -> Ints:
    """Numbered patches that are deeper than the noise left after smoothing."""
    from scipy.ndimage import label

    scores = (depth / sigma)[::3, ::3]
    noise = sigma * (_SIGMAS_PER_MAD * np.nanmedian(np.abs(scores)) if np.isfinite(scores).any() else 1)
    patches, count = label(depth > np.maximum(least_depth / 2, _EDGE_SIGMAS * noise), np.ones((3, 3)))
    has_core = (
        np.bincount(patches[depth > np.maximum(least_depth, _CORE_SIGMAS * noise)], minlength=count + 1) > 0
    )
    return patches * has_core[patches]


def _on_map(line: Floats, grid: Grid) -> Polygon:
    count = max(2, round(len(line) * grid.cell / _VERTEX_SPACING))
    rows, columns = line[np.linspace(0, len(line) - 1, min(count, len(line))).round().astype(int)].T
    x, y = grid.west + (columns + 0.5) * grid.cell, grid.north - (rows + 0.5) * grid.cell
    return tuple(zip(x.round(4).tolist(), y.round(4).tolist(), strict=True))


@dataclass(frozen=True)
class _Channel:
    line: Floats
    length: float
    width: float
    depths: Floats
    cells: tuple[Ints, Ints]  # with its shoulders


def _channels(
    patch: Bools, corner: Ints, depth: Floats, cell: float, least_length: float
) -> Iterator[_Channel]:
    """A patch's channels, if it is long and narrow. `depth` covers the same window, at `corner`."""
    from scipy.ndimage import maximum_filter
    from scipy.spatial import KDTree
    from skimage.morphology import closing

    blur = max(_SMOOTHING / cell, 1)
    # Rills side by side share their shoulders, so the lines follow only what is half as deep as the bed.
    bed = patch & (depth >= _BED_SHARE * maximum_filter(depth, 2 * round(_BED_REACH / cell) + 1))
    bed = closing(bed, np.ones((2 * round(blur / 2) + 1,) * 2, bool))
    lines = sorted(centrelines(bed, _BRANCH_SHARE * least_length / cell), key=len, reverse=True)
    if not lines:
        return
    spine, owners = np.concatenate(lines), np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    cells = np.argwhere(grown(patch, blur))
    nearest = KDTree(spine).query(cells)[1]
    is_deep = depth[*cells.T] >= depth[*spine.T][nearest] / 2
    for n, line in enumerate(lines):
        smooth, own = smoothed(line, 2 * blur), owners[nearest] == n
        length = float(np.linalg.norm(np.diff(smooth, axis=0), axis=1).sum()) * cell
        width = float(np.count_nonzero(own & is_deep)) * cell**2 / max(length, cell)
        if n == 0 and (length < least_length or length < _LEAST_ELONGATION * width):
            return
        rows, columns = (cells[own] + corner).T
        yield _Channel(smooth + corner, length, width, depth[*line.T], (rows, columns))


def find_rills(
    change: Difference,
    *,
    polygon: Polygon | None = None,
    least_depth: float = 0.008,
    least_length: float = 0.4,
    bulk_density: float | None = None,
) -> RillNetwork:
    """Rills of at least this depth somewhere and this length. Raises ValueError if no ground was seen."""
    from scipy.ndimage import find_objects

    if not (least_depth > 0 and least_length > 0):
        raise ValueError("a rill's least depth and length must be above zero")
    grid, z = change.grid, z_score(0.95)
    wanted, _ = cells_of(change, polygon)
    blur = max(_SMOOTHING / grid.cell, 1)
    level = _interrill_level(change.change, grid.cell)
    # The bed of a rill is often hidden behind its near wall, and smoothing bridges such holes.
    depth = np.where(wanted, local_mean(level - change.change, blur), np.nan)
    patches = _cut_ground(depth, np.maximum(filled(local_mean(change.sigma, blur)), 1e-6), least_depth)

    cut, counted = level - change.bridged, wanted & np.isfinite(change.bridged)
    rills, free, margin = [], counted.copy(), 2 * round(blur) + 1
    for number, box in enumerate(find_objects(patches), 1):
        if box is None or np.hypot(*(side.stop - side.start for side in box)) * grid.cell < least_length:
            continue
        window = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
        corner = np.array([side.start for side in window])
        for channel in _channels(
            patches[window] == number, corner, np.nan_to_num(depth[window]), grid.cell, least_length
        ):
            own = np.zeros(grid.shape, bool)
            own[channel.cells], free[channel.cells] = free[channel.cells], False
            rills.append(
                Rill(
                    length=channel.length,
                    width=channel.width,
                    depth=float(channel.depths.mean()),
                    max_depth=float(channel.depths.max()),
                    volume_m3=Estimate.around(
                        cut[own].sum(dtype=float) * grid.cell**2, volume_of(change, own, z).half_width
                    ),
                    line=_on_map(channel.line, grid),
                )
            )
    in_rills = Estimate.around(
        sum(rill.volume_m3.value for rill in rills), volume_of(change, counted & ~free, z).half_width
    )
    net, area_m2 = volume_of(change, wanted, z), counted_m2(change, wanted)
    length = sum(rill.length for rill in rills)
    return RillNetwork(
        rills=tuple(sorted(rills, key=lambda rill: -rill.volume_m3.value)),
        length=length,
        density_m_per_m2=length / area_m2,
        rill_loss=Amount.of(in_rills, area_m2, bulk_density),
        interrill_loss=Amount.of(
            Estimate.around(-net.value - in_rills.value, net.half_width), area_m2, bulk_density
        ),
    )
