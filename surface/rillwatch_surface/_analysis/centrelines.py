"""The lines along the middle of a branching shape."""

from collections.abc import Iterator

import numpy as np

from rillwatch_surface._arrays import Bools, Floats, Ints

_STEPS = ((0, 1), (1, -1), (1, 0), (1, 1))


def centrelines(shape: Bools, shortest: float) -> Iterator[Ints]:
    """The cells along a connected shape's longest line, then each branch of `shortest` cells or more."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra
    from skimage.morphology import skeletonize

    cells = np.argwhere(skeletonize(np.pad(shape, 1)))
    if len(cells) < 2:
        return
    number = np.full(np.add(shape.shape, 2), -1)
    number[*cells.T] = np.arange(len(cells))
    ends = np.array([number[*(cells + step).T] for step in _STEPS])
    kinds, starts = np.nonzero(ends >= 0)
    lengths = np.linalg.norm(_STEPS, axis=1)[kinds]
    graph = csr_array(
        (lengths, (starts.astype(np.int32), ends[kinds, starts].astype(np.int32))), (len(cells),) * 2
    )

    def farthest(sources: list[int]) -> tuple[list[int], float]:
        distance, before, _ = dijkstra(graph, False, sources, return_predecessors=True, min_only=True)
        path = [int(np.argmax(np.where(np.isfinite(distance), distance, -1)))]
        while before[path[-1]] >= 0:
            path.append(int(before[path[-1]]))
        return path, float(distance[path[0]])

    path, length = farthest(farthest([0])[0][:1])
    drawn: list[int] = []
    while not drawn or length >= max(shortest, 1):
        yield cells[path] - 1
        drawn += path
        path, length = farthest(drawn)


def smoothed(line: Ints, cells: float) -> Floats:
    """Without the staircase of the grid, which would add up to 8 % to its length."""
    from scipy.ndimage import gaussian_filter1d

    smooth = gaussian_filter1d(line.astype(float), cells, axis=0, mode="nearest")
    smooth[[0, -1]] = line[[0, -1]]
    return smooth
