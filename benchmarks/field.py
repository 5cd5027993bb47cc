"""A rig on the soils and days of a real field, rendered at 6 MP. Exits 1 if a figure misses its limit.

python -m benchmarks.field [--seed 21] [--width 3000] [--soils loess ...] [--days again,morning,...]
"""

import argparse
import math
import sys

from benchmarks.rendering.field import render
from benchmarks.scenes import process, rendered
from benchmarks.scoring import score

BARE, COVERED = ("again", "winter-sun", "morning", "noon", "drying"), ("straw", "seedlings")
DAYS = ",".join([*BARE, *COVERED, "glare", "rain", "frost", "thaw"])
SOILS = ("loess", "crusted", "ploughed")


def misses(soil, day, found):
    """What is out of bounds, in words."""
    rough, usable = soil == "ploughed", found["usable"]
    error, half_width = abs(found.get("mean_change_error_mm", 0)), found.get("mean_change_95_mm", 0)
    if found["status"] != "ok":
        return [] if day in ("glare", "rain", "thaw") else [found["status"]]
    limits = {"usable": usable == (day != "frost") or day in ("glare", "rain", "thaw")}
    if day in BARE + COVERED:
        limits["change"] = "mean_change_error_mm" in found
    if day in BARE:
        limits["error"] = error <= (0.8 if rough else 0.4)
        limits["half-width"] = half_width <= (0.3 if day == "again" else 1.3 if rough else 0.7)
    if day in COVERED:
        limits |= {"error": error <= 1, "cover": found["cover_taken_for_soil_%"] <= 20}
    if usable:
        limits["interval"] = error <= 1.5 * half_width
        limits["σ"] = min(found["within_1.96_sigma_%"], found.get("m3c2_within_lod_%", 100)) >= 90
    return [name for name, held in limits.items() if not held]


def measured(soil, seed, width, days):
    scene = rendered(f"{soil}-{seed}-{width}-{days}", render, seed, width, soil, days.split(","))
    process(scene / "site", scene / "out")
    return score(scene, scene / "out")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seed", type=int, default=21, help="of the first soil; the others take the next ones"
    )
    parser.add_argument("--width", type=int, default=3000, help="the limits are meant for 3000")
    parser.add_argument("--soils", nargs="+", default=SOILS, choices=SOILS)
    parser.add_argument("--days", default=DAYS)
    options, failed, held = parser.parse_args(), False, []
    for seed, soil in enumerate(options.soils, options.seed):
        for day, found in measured(soil, seed, options.width, f"overcast,{options.days}").items():
            error, half_width = found.get("mean_change_error_mm", 0), found.get("mean_change_95_mm", 0)
            missed = misses(soil, day, found)
            failed |= bool(missed)
            held += [abs(error) <= half_width] if half_width and found["usable"] else []
            print(
                f"{soil:9}{day:11}{'usable' if found['usable'] else '':7}{error:+.2f} ± {half_width:.2f} mm",
                found["flags"],
                *missed,
            )
        last = measured(soil, seed, options.width, "morning,overcast,drying")["drying"]
        drying = last.get("mean_change_error_mm", math.nan)
        failed |= not abs(drying) <= (1 if soil == "ploughed" else 0.5)
        print(f"{soil:9}drying, after a first day in low sun: {drying:+.2f} mm")
    print(f"The interval holds the error on {sum(held)} of {len(held)} usable days.")
    sys.exit(failed or sum(held) < 0.9 * len(held))


if __name__ == "__main__":
    main()
