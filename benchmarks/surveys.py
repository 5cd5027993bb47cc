"""Hand-held surveys: rendered plots, a rendered video, the triangle, and the real beach.

python -m benchmarks.surveys [plots] [video] [triangle] [beach] [--width 3000]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.rendering.plot import render
from benchmarks.scenes import print_ranges, process, real, rendered
from benchmarks.scoring import epochs, score
from tests.surface.survey.plot import CAMERA, FRAME, PHONE, REGION, Plot, around, true_mean_change

FIGURES = ("coverage_%", "rmse_mm", "within_1.96_sigma_%", "median_sigma_mm", "mean_change_error_mm")


def plots(_, width):
    for seed, control in ((1, "coordinates"), (2, "distances")):
        scene = rendered(f"plot-{seed}-{width}-{control}", render, seed, width, control)
        cost, days = process(scene / "site", scene / "out"), score(scene, scene / "out")
        title = f"seed {seed}, {control}: {cost.seconds / len(days):.0f} s a survey, {cost.megabytes:.0f} MB"
        print_ranges(title, days.values(), FIGURES)


def video(folder, _):
    site, rng = folder / "site", np.random.default_rng(5)
    before, after = Plot.of(FRAME, seed=5), Plot.of(FRAME, heap=0.015, seed=5)
    for day, plot in enumerate((before, after), 1):
        plot.write_video(site / f"surveys/2024-05-0{day}/walk.mp4", rng, 90, PHONE.resized(1920, 1080))
    (site / "site.toml").write_text(REGION)
    (site / "targets.csv").write_text("".join(f"{n},{x},{y},0,0.0003\n" for n, (x, y) in FRAME.items()))
    cost, last = process(site, folder / "out"), epochs(folder / "out")[-1]
    error = last["mean_change"] - true_mean_change(before, after, folder / "out" / last["dod"])
    print(
        f"\nvideo: {len(last['cameras'])} frames, {cost.seconds / 2:.0f} s a survey, {cost.megabytes:.0f} MB"
    )
    print(f"  the mean change is off by {1000 * error:.3f} mm, ± {1000 * last['mean_change_95']:.3f}")


def triangle(folder, width):
    site, rng = folder / "site", np.random.default_rng(6)
    places = {1: (0.45, 0.45), 2: (0.581, 0.45), 3: (0.514489, 0.565175), 4: (0, 0), 5: (1, 1), 6: (1, 0)}
    cameras = around(rng, CAMERA.resized(width, width * 2 // 3), (10, 28) * 4)
    Plot.of(places, seed=6).write_photos(site / "surveys/2024-05-01", cameras, rng)
    lengths = "1,2,0.131\n1,3,0.132\n2,3,0.133\n4,5,1.414214,,check\n4,6,1,,check\n5,6,1,,check\n"
    (site / "distances.csv").write_text("from,to,length,sigma,role\n" + lengths)
    process(site, folder / "out")
    checks = [one for one in epochs(folder / "out")[0]["constraints"] if one["role"] == "check"]
    print("\ntriangle: check lengths are off by", *(f"{1000 * one['error']:.3f}" for one in checks), "mm")


def beach(folder, _):
    if not (source := real("beach")):
        return
    photos = sorted((source / "images").iterdir())
    for count in (len(photos) // 3, 2 * len(photos) // 3, len(photos)):
        site = folder / f"site{count}"
        (site / "images").mkdir(parents=True)
        for path in photos[:count]:
            shutil.copy(path, site / "images")
        shutil.copy(source / "gcp_list.txt", site)
        cost, (found,) = process(site, folder / "out"), epochs(folder / "out")
        print(f"\nbeach: {len(found['cameras'])} of {count}, {cost.seconds:.0f} s, {cost.megabytes:.0f} MB")
        print(f"  median σ {found['median_sigma']:.2f} m, wrong marks {found['rejected_marks']}")


def main():
    parts = {part.__name__: part for part in (plots, video, triangle, beach)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--width", type=int, default=3000, help="of the rendered photos")
    options = parser.parse_args()
    for name in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), options.width)


if __name__ == "__main__":
    main()
