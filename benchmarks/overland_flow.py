"""A storm that `rillwatch feed` wrote, run in Landlab's overland flow, which reads it with its own reader.

python -m benchmarks.overland_flow [FOLDER]

FOLDER is from `feed --format asc`. Without one, the sample site is rendered, measured and fed.
On a busy machine, set OMP_NUM_THREADS=1: Landlab's threads otherwise wait on each other for most of the run.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from landlab.components import OverlandFlow
from landlab.io import esri_ascii
from scipy.stats import spearmanr

CELL, MANNINGS_N, NO_DATA = 0.1, 0.05, -9999
LONGEST_STEP_S, DRAINING_S = 0.25, 300
FILM = 1e-8  # metres: the solver needs some water everywhere
MOST_IMBALANCE = 0.05


def feed_sample(scratch):
    site, result, storm = (scratch / name for name in ("site", "result", "storm"))
    for words in (
        ("sample", site),
        ("process", site, "--out", result),
        ("feed", result, "--cell", CELL, "--format", "asc", "--out", storm),
    ):
        subprocess.run([sys.executable, "-m", "rillwatch", *map(str, words)], check=True)
    return storm


def load(path):
    with path.open() as file:
        grid = esri_ascii.load(file, name="topographic__elevation")
    return grid, grid.at_node["topographic__elevation"]


def run(storm):
    """Rain falls on bare ground that takes none in, and leaves over the plot's edge."""
    grid, heights = load(storm / "dem.asc")
    off = heights == NO_DATA
    neighbours = grid.adjacent_nodes_at_node
    grid.status_at_node[off[neighbours].any(1) | (neighbours < 0).any(1)] = grid.BC_NODE_IS_FIXED_VALUE
    grid.status_at_node[off] = grid.BC_NODE_IS_CLOSED
    heights[off] = heights[~off].min()
    depth, core = grid.add_zeros("surface_water__depth", at="node"), grid.core_nodes
    edge = grid.status_at_node == grid.BC_NODE_IS_FIXED_VALUE
    flow = OverlandFlow(grid, h_init=FILM, mannings_n=MANNINGS_N, steep_slopes=True, theta=0.9)

    rows = list(csv.DictReader((storm / "hyetograph.csv").read_text("utf-8").splitlines()))
    step_s = float(rows[1]["elapsed_s"])
    spells = [(step_s, float(row["intensity_mm_h"]) / 3.6e6) for row in rows] + [(DRAINING_S, 0.0)]
    fallen = 0.0
    passed = np.zeros(grid.number_of_links)
    for seconds, intensity in spells:
        flow.rainfall_intensity = intensity
        fallen += intensity * seconds
        while seconds > 1e-9:
            step = min(flow.calc_time_step(), LONGEST_STEP_S, seconds)
            flow.run_one_step(step)
            depth[edge] = FILM
            passed += grid.at_link["surface_water__discharge"] * step
            seconds -= step
    left = grid.calc_flux_div_at_node(passed)[core].mean()
    stored, through = depth[core].mean(), abs(passed)[grid.links_at_node[core]].sum(1)
    agreement = spearmanr(through, load(storm / "contributing_area.asc")[1][core]).statistic
    print(f"{len(core)} cells of {grid.dx:g} m, {len(rows)} steps of rain")
    print(f"rain {1000 * fallen:.2f} mm, runoff {1000 * left:.2f} mm, left standing {1000 * stored:.2f} mm")
    print(f"rank correlation of the water that passed with the contributing area: {agreement:.2f}")
    if not abs(left + stored - fallen) < MOST_IMBALANCE * fallen:
        sys.exit("the water does not add up")


def main():
    with tempfile.TemporaryDirectory() as scratch:
        run(Path(sys.argv[1]) if sys.argv[1:] else feed_sample(Path(scratch)))


if __name__ == "__main__":
    main()
