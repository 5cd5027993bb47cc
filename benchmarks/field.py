"""A rig on the soils and days of a real field, rendered at 6 MP. Exits 1 if a figure misses its limit.

python -m benchmarks.field [--seed 21] [--soils loess crusted ploughed] [--days again,morning,...]
"""

import argparse
import sys

from benchmarks.scenes import process, rendered, scores

BARE, COVERED = ("again", "winter-sun", "morning", "noon", "drying"), ("straw", "seedlings")
DAYS = ",".join([*BARE, *COVERED, "glare", "rain", "frost", "thaw"])
SOILS = ("loess", "crusted", "ploughed")


def misses(soil, day, found):
    """What is out of bounds, in words."""
    rough, usable = soil == "ploughed", found["usable"] == "yes"
    error, half_width = abs(found.get("mean_change_error_mm", 0)), found.get("mean_change_95_mm", 0)
    limits = {"usable": usable == (day != "frost") or day in ("glare", "rain", "thaw")}
    if day in BARE:
        limits["error"] = error <= (0.8 if rough else 0.4)
        limits["half-width"] = half_width <= (0.3 if day == "again" else 1.3 if rough else 0.7)
    if day in COVERED:
        limits |= {"error": error <= 1, "cover": found["cover_taken_for_soil_%"] <= 20}
    if usable:
        limits["interval"] = error <= 1.5 * half_width
        limits["σ"] = min(found["within_1.96_sigma_%"], found.get("m3c2_within_lod_%", 100)) >= 90
    return [name for name, held in limits.items() if not held]


def measured(soil, seed, days):
    scene = rendered(
        f"{soil}-{seed}-{days}", "render_field.py", "--seed", seed, "--soil", soil, "--days", days
    )
    process(scene / "site", scene / "out")
    return scores("score.py", scene, scene / "out", "--json")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--seed", type=int, default=21, help="of the first soil; the others take the next ones"
    )
    parser.add_argument("--soils", nargs="+", default=SOILS, choices=SOILS)
    parser.add_argument("--days", default=DAYS)
    options, failed, held = parser.parse_args(), False, []
    for seed, soil in enumerate(options.soils, options.seed):
        for day, found in measured(soil, seed, f"overcast,{options.days}").items():
            error, half_width = found.get("mean_change_error_mm", 0), found.get("mean_change_95_mm", 0)
            missed = misses(soil, day, found)
            failed |= bool(missed)
            held += [abs(error) <= half_width] if half_width and found["usable"] == "yes" else []
            print(
                f"{soil:9}{day:11}{found['usable']:4}{error:+.2f} ± {half_width:.2f} mm",
                found["flags"],
                *missed,
            )
        drying = measured(soil, seed, "morning,overcast,drying")["drying"]["mean_change_error_mm"]
        failed |= abs(drying) > (1 if soil == "ploughed" else 0.5)
        print(f"{soil:9}drying, after a first day in low sun: {drying:+.2f} mm")
    print(f"The interval holds the error on {sum(held)} of {len(held)} usable days.")
    sys.exit(failed or sum(held) < 0.9 * len(held))


if __name__ == "__main__":
    main()
