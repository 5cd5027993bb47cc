"""A rig's accuracy and error bars against rendered truth, and on real photos of unchanged ground.

python -m benchmarks.accuracy [--seeds 7 8 9] [--widths 3000 6000]
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.rendering import matte
from benchmarks.scenes import print_ranges, process, real, rendered
from benchmarks.scoring import score, score_real

CLEAR_DAYS = ("reference", "sun", "drizzle", "storm")
FIGURES = (
    *("coverage_%", "rmse_mm", "near_rmse_mm", "bias_mm", "within_1.96_sigma_%", "dod_within_lod_%"),
    *("m3c2_coverage_%", "m3c2_rmse_mm", "m3c2_median_lod_mm", "m3c2_within_lod_%"),
    *("mean_change_error_mm", "mean_change_95_mm"),
)


def rig_scene(seed, width):
    """Odd seeds are turned, and lie at UTM coordinates."""
    frame = ((411000, 5650000, 180), 37) if seed % 2 else ()
    days = [*CLEAR_DAYS, "weeds"] if width < 6000 else CLEAR_DAYS
    return rendered(f"rig-{seed}-{width}", matte.render, seed, width, days, *frame)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[7, 8, 9])
    parser.add_argument("--widths", type=int, nargs="*", default=[3000, 6000])
    options = parser.parse_args()
    for width in options.widths:
        clear, weeds, peak = [], [], 0.0
        for seed in options.seeds:
            scene = rig_scene(seed, width)
            peak = max(peak, process(scene / "site", scene / "out").megabytes)
            days = score(scene, scene / "out")
            print(seed, {day: (of["status"], of.get("rejected_targets")) for day, of in days.items()})
            clear += [days[day] for day in CLEAR_DAYS]
            weeds += [days["weeds"]] if "weeds" in days else []
        print_ranges(f"{width} px wide, clear days, at most {peak:.0f} MB", clear, FIGURES)
        held = [abs(d["mean_change_error_mm"]) <= d["mean_change_95_mm"] for d in clear if "dod_rmse_mm" in d]
        print(f"  the interval holds the mean's error on {sum(held)} of {len(held)} days")
        if weeds:
            print_ranges("weeds", weeds, ("cover_taken_for_soil_%", "mean_change_error_mm"))
    for photos in filter(None, map(real, ("fountain", "pothole"))):
        with tempfile.TemporaryDirectory() as out:
            process(photos / "site", Path(out))
            print(f"\n{photos.name}", *score_real(photos, Path(out)), sep="\n  ")


if __name__ == "__main__":
    main()
