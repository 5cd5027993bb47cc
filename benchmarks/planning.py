"""A plan's figures beside those of `process`. Exits 1 if one is over 1.5 times off on the median day.

python -m benchmarks.planning RESULT... [--soil tilled]

Each RESULT is that of a rig on a slope that rises with y, such as `benchmarks.accuracy` leaves in scenes/.
The plan is given the region, the slope, and where the reference epoch found the cameras and targets.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from rillwatch_surface import read_raster
from rillwatch_surface.planning import forecast, make_plan

FIGURES = ("median_sigma", "median_lod", "mean_change_95")


def plan_of(folder, site, reference, soil):
    dem = read_raster(folder / reference["dem"])
    rows = np.isfinite(dem.bands[0]).any(1)
    slope, level = np.polyfit(dem.grid.centres()[1][rows], np.nanmedian(dem.bands[0][rows], axis=1), 1)
    cameras = [
        {
            "centre": (centre := np.subtract(one["centre"], (0, 0, level))).tolist(),
            "aim": (centre + one["rotation"][2]).tolist(),
            "focal_px": one["lens"]["f"],
            "width": one["lens"]["width"],
            "height": one["lens"]["height"],
        }
        for one in reference["cameras"].values()
    ]
    targets = [one["position"][:2] for one in reference["targets"].values()]
    given = {"region": site["region"], "slope": float(slope), "soil": soil}
    return make_plan(given | {"cameras": cameras, "targets": targets})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="+", type=Path)
    parser.add_argument("--soil", default="tilled")
    options, failed = parser.parse_args(), False
    for folder in options.results:
        summary = json.loads((folder / "summary.json").read_bytes())
        usable = [epoch for epoch in summary["epochs"] if epoch["usable"]]
        reference = next(epoch for epoch in usable if not epoch["reference_time"])
        planned = forecast(plan_of(folder, summary["site"], reference, options.soil))
        print(f"{folder}: coverage {planned.coverage:.2f}, measured {reference['coverage']:.2f}")
        for name in FIGURES:
            days, figure = [epoch[name] for epoch in usable if epoch[name]], getattr(planned, name)
            failed |= not 1 / 1.5 <= (ratio := figure / np.median(days)) <= 1.5
            measured = " ".join(f"{1000 * day:.2f}" for day in days)
            print(f"  {name:15} planned {1000 * figure:.2f} mm, measured {measured}, ratio {ratio:.2f}")
        span = 1000 * planned.mean_change_95_same_light, 1000 * planned.mean_change_95_sunshine
        print("  from the same light to sunshine: {:.2f} to {:.2f} mm".format(*span))
    sys.exit(failed)


if __name__ == "__main__":
    main()
