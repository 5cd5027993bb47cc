"""Budgets and rills against the truth of a rendered scene.

python -m benchmarks.analysis [--seed 9] [--width 3000]
"""

import argparse

import numpy as np
from scipy.spatial import KDTree
from skimage.morphology import skeletonize

import rillwatch_surface as surface
from benchmarks.accuracy import rig_scene
from benchmarks.rendering.truth import Truth

DEEP = 0.015  # metres: rills that must be found
NEAR = 0.05  # a found line this close to the true one counts


def share_near(points, others):
    return np.mean(KDTree(others).query(points)[0] <= NEAR) if len(others) else 0.0


def places(grid, cells):
    (x, y), (rows, columns) = grid.centres(), np.nonzero(cells)
    return np.column_stack([x[columns], y[rows]])


def verdict(estimate, truth):
    inside = "holds" if estimate.low <= truth <= estimate.high else "MISSES"
    litres = estimate.scaled(1e3)
    return f"{litres.value:.0f} l ({litres.low:.0f} to {litres.high:.0f}) {inside} {1e3 * truth:.0f}"


def report(day, change, truth):
    budget, network, cell_m2 = surface.measure_budget(change), surface.find_rills(change), change.grid.cell**2
    seen = truth[change.region & np.isfinite(change.bridged)]  # a budget counts bridged gaps too
    print(f"{day}: {budget.hidden_share:.0%} hidden")
    print("  net, with bridges", verdict(budget.raw.net.volume_m3, seen.sum() * cell_m2))
    print("  net, whole region", verdict(budget.whole_net_m3, truth[change.region].sum() * cell_m2))
    print("  erosion          ", verdict(budget.raw.erosion.volume_m3, np.maximum(-seen, 0).sum() * cell_m2))
    print(
        "  deposition       ", verdict(budget.raw.deposition.volume_m3, np.maximum(seen, 0).sum() * cell_m2)
    )
    print(f"  {len(network.rills)} rills, {network.length:.1f} m")
    deep = places(change.grid, skeletonize(truth < -DEEP) & change.region)
    if len(deep):
        found = np.array([point for rill in network.rills for point in rill.line]).reshape(-1, 2)
        cut = places(change.grid, truth < np.median(seen) - 0.005)
        print(f"  {share_near(deep, found):.1%} of the length deeper than 15 mm is found")
        print(f"  {share_near(found, cut):.1%} of what is found lies on a true rill")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=9)
    parser.add_argument("--width", type=int, default=3000)
    options = parser.parse_args()
    scene = rig_scene(options.seed, options.width)
    surface.process_site(scene / "site", scene / "out")
    truth, campaign = Truth(scene), surface.read_campaign(scene / "out")
    for known in truth.facts["epochs"]:
        photo = next(iter(known["views"].values()))["image"]
        for epoch in campaign.measured:
            if photo in epoch.images and epoch.dod:
                change = surface.difference(
                    campaign.folder(campaign.reference_of(epoch)), campaign.folder(epoch)
                )
                cells = np.meshgrid(*change.grid.centres())
                report(known["day"], change, truth.look_up(truth.change(known["soil"]), *cells))


if __name__ == "__main__":
    main()
