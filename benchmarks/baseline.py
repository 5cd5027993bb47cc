"""What stock open-source parts make of a rendered scene: the figures to beat.

python -m benchmarks.baseline SCENE RESULT DAY...

COLMAP orients each epoch with its defaults, a similarity fit puts it on the targets, OpenCV's
semi-global matcher handles neighbouring pairs, and points are averaged per cell. It is handed
two things that a user would supply by clicking: the grouping, and exact target pixels.
"""

import argparse
import json
import tempfile
import time
import tomllib
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import cv2
import numpy as np
import pycolmap
import rasterio


@dataclass
class View:
    image: Path
    matrix: np.ndarray
    distortion: np.ndarray
    pose: np.ndarray  # 3 x 4, world to camera


def colmap_lens(path: Path) -> str:
    v = {e.tag: float(e.text) for e in ElementTree.parse(path).getroot() if e.tag != "projection"}
    centre = [v["width"] / 2 + v["cx"], v["height"] / 2 + v["cy"]]
    return ",".join(map(str, [v["f"], v["f"], *centre, v["k1"], v["k2"], v["p2"], v["p1"], v["k3"], 0, 0, 0]))


def orient(site: Path, epoch: dict, surveyed: np.ndarray, control: np.ndarray) -> list[View]:
    with tempfile.TemporaryDirectory() as scratch:
        database = Path(scratch) / "colmap.db"
        for name, view in epoch["views"].items():
            lens = colmap_lens(site / "calibration" / f"{name}.xml")
            reader = pycolmap.ImageReaderOptions(camera_model="FULL_OPENCV", camera_params=lens)
            pycolmap.extract_features(database, site, image_names=[view["image"]], reader_options=reader)
        pycolmap.match_exhaustive(database)
        options = pycolmap.IncrementalPipelineOptions(min_model_size=3, ba_refine_extra_params=False)
        model = pycolmap.incremental_mapping(database, site, scratch, options)[0]
    views, rays = [], []
    for known in epoch["views"].values():
        image = model.find_image_with_name(known["image"])
        fx, fy, cx, cy, *distortion = image.camera.params
        matrix = np.array([[fx, 0, cx - 0.5], [0, fy, cy - 0.5], [0, 0, 1]])
        views.append(
            View(site / known["image"], matrix, np.array(distortion), image.cam_from_world().matrix())
        )
        f, cx, cy, k1, k2, k3, p1, p2 = known["lens"]
        local = (np.array(epoch["targets"]) - known["centre"]) @ np.array(known["rotation"]).T
        true_lens = np.array([[f, 0, cx], [0, f, cy], [0, 0, 1]]), np.array([k1, k2, p1, p2, k3])
        clicks = cv2.projectPoints(local, np.zeros(3), np.zeros(3), *true_lens)[0]
        rays.append(cv2.undistortPoints(clicks, matrix, views[-1].distortion)[:, 0])
    points = []
    for seen in np.swapaxes(rays, 0, 1):
        rows = np.vstack(
            [np.outer(uv, view.pose[2]) - view.pose[:2] for uv, view in zip(seen, views, strict=True)]
        )
        points.append(np.linalg.lstsq(rows[:, :3], -rows[:, 3], rcond=None)[0])
    to_model = pycolmap.estimate_sim3d(surveyed[control], np.array(points)[control])
    for view in views:
        view.pose = view.pose @ np.vstack([to_model.matrix(), [0, 0, 0, 1]]) / to_model.scale
    return views


def match_pair(a: View, b: View, targets: np.ndarray) -> np.ndarray:
    images = [cv2.imread(str(view.image), cv2.IMREAD_GRAYSCALE) for view in (a, b)]
    size, rotation = images[0].shape[::-1], b.pose[:, :3] @ a.pose[:, :3].T
    shift = (b.pose[:, 3] - rotation @ a.pose[:, 3])[:, None]
    ra, rb, pa, pb, q, *_ = cv2.stereoRectify(
        a.matrix, a.distortion, b.matrix, b.distortion, size, rotation, shift, flags=0, alpha=0
    )
    left, right = (
        cv2.remap(
            image,
            *cv2.initUndistortRectifyMap(v.matrix, v.distortion, r, p, size, cv2.CV_32FC1),
            cv2.INTER_CUBIC,
        )
        for image, v, r, p in zip(images, (a, b), (ra, rb), (pa, pb), strict=True)
    )
    local = np.column_stack([(targets @ a.pose[:, :3].T + a.pose[:, 3]) @ ra.T, np.ones(len(targets))])
    ua, ub = ((local @ p[0]) / (local @ p[2]) for p in (pa, pb))
    low, count = int((ua - ub).min()) - size[0] // 150, (int(np.ptp(ua - ub)) + size[0] // 60) // 16 * 16
    matcher = cv2.StereoSGBM_create(
        low, count, 5, 200, 800, 1, 63, 10, 100, 2, cv2.STEREO_SGBM_MODE_SGBM_3WAY
    )
    disparity = matcher.compute(left, right).astype(np.float32) / 16
    return (cv2.reprojectImageTo3D(disparity, q)[disparity >= low] @ ra - a.pose[:, 3]) @ a.pose[:, :3]


def grid(points: np.ndarray, targets: np.ndarray, region: np.ndarray, cell: float) -> np.ndarray:
    """Mean height and its spread per cell, north up, after the usual cut at three deviations."""
    west, north = region[:, 0].min(), region[:, 1].max()
    width, height = np.ceil(np.ptp(region, axis=0) / cell).astype(int)
    columns, rows = np.floor([(points[:, 0] - west) / cell, (north - points[:, 1]) / cell]).astype(int)
    plane = np.linalg.lstsq(
        np.column_stack([targets[:, :2], np.ones(len(targets))]), targets[:, 2], rcond=None
    )[0]
    above = points[:, 2] - points[:, :2] @ plane[:2] - plane[2]
    keep = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height) & (abs(above) < 0.5)
    keep &= abs(above - above[keep].mean()) < 3 * above[keep].std()
    index, z = (rows * width + columns)[keep], points[keep, 2]
    count, first, second = (np.bincount(index, w, width * height) for w in (None, z, z * z))
    with np.errstate(invalid="ignore"):
        mean = first / count
        return np.array([mean, np.sqrt(np.maximum(0, second / count - mean**2) + 0.002**2)]).reshape(
            2, height, width
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path)
    parser.add_argument("result", type=Path)
    parser.add_argument("days", nargs="+")
    args = parser.parse_args()
    pycolmap.logging.minloglevel = 2
    site, facts = args.scene / "site", json.loads((args.scene / "truth" / "truth.json").read_text())
    origin, cell = np.array(facts["origin"]), tomllib.loads((site / "site.toml").read_text())["cell"]
    table = np.loadtxt(site / "targets.csv", str, delimiter=",", skiprows=1)
    targets, region = table[:, 1:4].astype(float) - origin, np.array(facts["region"]) - origin[:2]
    corner = rasterio.Affine(
        cell, 0, region[:, 0].min() + origin[0], 0, -cell, region[:, 1].max() + origin[1]
    )
    args.result.mkdir(parents=True, exist_ok=True)

    def save(name: str, bands: np.ndarray) -> str:
        shape = {"count": 2, "height": bands.shape[1], "width": bands.shape[2]}
        with rasterio.open(
            args.result / name, "w", dtype="float32", nodata=np.nan, transform=corner, **shape
        ) as out:
            out.write(np.float32(bands))
        return name

    epochs, first = [], None
    for epoch in (epoch for epoch in facts["epochs"] if epoch["day"] in args.days):
        start = time.perf_counter()
        views = orient(site, epoch, targets, table[:, 5] == "control")
        middle = time.perf_counter()
        points = np.vstack([match_pair(a, b, targets) for a, b in pairwise(views)])
        dem = grid(points, targets, region, cell)
        dem[0] += origin[2]
        found = {"status": "ok", "images": [view["image"] for view in epoch["views"].values()]}
        found["dem"] = save(f"{epoch['day']}-dem.tif", dem)
        if first is None:
            first = dem
        else:
            found["dod"] = save(
                f"{epoch['day']}-dod.tif", np.array([dem[0] - first[0], 1.96 * np.hypot(dem[1], first[1])])
            )
        epochs.append(found)
        print(
            f"{epoch['day']}: orient {middle - start:.1f} s, surface {time.perf_counter() - middle:.1f} s",
            flush=True,
        )
    (args.result / "summary.json").write_text(json.dumps({"epochs": epochs}, indent=1))


if __name__ == "__main__":
    main()
