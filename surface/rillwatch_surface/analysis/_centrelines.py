"""The lines along the middle of a branching shape."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats, Ints

_STEPS = ((0, 1), (1, -1), (1, 0), (1, 1))


def _farthest(graph: Any, start: int) -> tuple[list[int], float]:
    """The way back from the node that is farthest from `start`, and its length."""
    from scipy.sparse.csgraph import dijkstra

    distance, before = dijkstra(graph, False, start, return_predecessors=True)
    path = [int(np.argmax(np.where(np.isfinite(distance), distance, -1)))]
    while before[path[-1]] >= 0:
        path.append(int(before[path[-1]]))
    return path, float(distance[path[0]])


def _cut_at_forks(line: Ints, reach: int) -> Iterator[Ints]:
    """A line that turns back on itself has run down one arm of a fork and up the other."""
    if reach and len(line) > 2 * reach:
        spans = np.linalg.norm(line[2 * reach :] - line[: -2 * reach], axis=1)
        if spans.min() < reach:
            turn = int(spans.argmin()) + reach
            yield from _cut_at_forks(line[:turn], reach)
            yield from _cut_at_forks(line[turn:], reach)
            return
    yield line


def centrelines(shape: Bools, shortest: float) -> Iterator[Ints]:
    """The cells along a shape's longest line, then each branch of `shortest` cells or more."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components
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

    def pieces(nodes: Ints) -> list[Ints]:
        count, labels = connected_components(graph[nodes][:, nodes], directed=False)
        return [nodes[labels == n] for n in range(count) if np.sum(labels == n) * 1.5 > max(shortest, 2)]

    waiting = pieces(np.arange(len(cells)))
    while waiting:
        nodes = waiting.pop()
        part = graph[nodes][:, nodes]
        path, length = _farthest(part, _farthest(part, 0)[0][0])
        if length >= shortest:
            yield from _cut_at_forks(cells[nodes[path]] - 1, round(shortest))
            waiting += pieces(np.delete(nodes, path))  # branches, and the other arms of braids


def smoothed(line: Ints, cells: float) -> Floats:
    """Without the staircase of the grid, which would add up to 8 % to its length."""
    from scipy.ndimage import gaussian_filter1d

    smooth = gaussian_filter1d(line.astype(float), cells, axis=0, mode="nearest")
    smooth[[0, -1]] = line[[0, -1]]
    return smooth
