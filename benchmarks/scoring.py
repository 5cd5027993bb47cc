"""Scores a result folder against a rendered scene's truth, or on real photos of unchanged ground.

It reads the result with GDAL and `json` alone, as another program would, so that it also scores the baseline.

python -m benchmarks.scoring SCENE RESULT
"""

import json
import sys
from pathlib import Path

import cv2
import numpy as np
import rasterio

from benchmarks.rendering.truth import Truth

_NEAR = 6.0  # from the rig's foot


def epochs(result):
    return json.loads((result / "summary.json").read_text())["epochs"]


def _rms(values):
    return np.sqrt(np.mean(np.square(values)))


class _Map:
    """A value and its uncertainty, with the truth looked up on their cells."""

    def __init__(self, path, truth):
        with rasterio.open(path) as source:
            self.value, self.error = source.read([1, 2], masked=True).astype(float).filled(np.nan)
            centres = np.meshgrid(np.arange(source.width) + 0.5, np.arange(source.height) + 0.5)
            self._places, self.cell, self._truth = source.transform @ centres, source.res[0], truth
        across, self.uphill = truth.local(*self._places)
        self.near = np.hypot(across, self.uphill) < _NEAR
        self.inside = truth.look_up(truth.region, *self._places, cv2.INTER_NEAREST) > 0
        self.measured = self.inside & np.isfinite(self.value) & np.isfinite(self.error)
        self.coverage = self.measured.sum() * self.cell**2 / (truth.region.sum() * truth.cell**2)

    def look_up(self, layer):
        return self._truth.look_up(layer, *self._places)


def _heights(dem, truth, soil, hidden):
    cell_mean = cv2.GaussianBlur(soil, (0, 0), dem.cell / truth.cell / np.sqrt(12))
    error = dem.value - (dem.look_up(cell_mean) + truth.facts["slope"] * dem.uphill + truth.origin[2])
    covered = dem.look_up(hidden) > 0.5
    figures, bare = {"coverage_%": 100 * dem.coverage}, dem.measured & ~covered
    if hidden.any():
        figures["cover_taken_for_soil_%"] = 100 * np.mean(dem.measured[covered & dem.inside])
    if bare.any():
        figures["rmse_mm"] = 1e3 * _rms(error[bare])
        figures["near_rmse_mm"] = 1e3 * _rms(error[bare & dem.near])
        figures["bias_mm"] = 1e3 * np.mean(error[bare])
        figures["median_sigma_mm"] = 1e3 * np.median(dem.error[bare])
        figures["within_1.96_sigma_%"] = 100 * np.mean(abs(error[bare]) <= 1.96 * dem.error[bare])
    return figures


def _change(change, expected, name):
    figures, known = {f"{name}_coverage_%": 100 * change.coverage}, change.measured
    if known.any():
        error, lod = (change.value - change.look_up(expected))[known], change.error[known]
        figures[f"{name}_rmse_mm"] = 1e3 * _rms(error)
        figures[f"{name}_median_lod_mm"] = 1e3 * np.median(lod)
        figures[f"{name}_within_lod_%"] = 100 * np.mean(abs(error) <= lod)
        figures[f"{name}_significant_%"] = 100 * np.mean(abs(change.value[known]) > lod)
    return figures


def _epoch(truth, known, found, result):
    figures, moved = {}, truth.change(known["soil"])
    if found.get("dem"):
        dem = _Map(result / found["dem"], truth)
        figures |= _heights(dem, truth, truth.soil(known["soil"]), truth.hidden(known["day"]))
    if found.get("dod"):
        figures |= _change(_Map(result / found["dod"], truth), moved, "dod")
    if found.get("m3c2"):
        diameter = 2 * round(truth.facts.get("m3c2_radius", 0.05) / truth.cell) + 1
        disc = np.float32(cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (diameter, diameter)))
        along_normal = cv2.filter2D(moved, -1, disc / disc.sum()) / np.hypot(1, truth.facts["slope"])
        figures |= _change(_Map(result / found["m3c2"], truth), along_normal, "m3c2")
    if found.get("mean_change") is not None:
        figures["mean_change_error_mm"] = 1e3 * (found["mean_change"] - float(moved[truth.region > 0].mean()))
        figures["mean_change_95_mm"] = 1e3 * found["mean_change_95"]
    verdict = {"status": found["status"], "usable": found.get("usable", found["status"] == "ok")}
    verdict |= {key: " ".join(found.get(key, ())) for key in ("flags", "rejected_targets")}
    return verdict | {key: round(float(value), 3) for key, value in figures.items()}


def score(scene, result):
    """Each day's figures. Change is taken from the soil as it was tilled."""
    truth, by_images = Truth(scene), {frozenset(epoch["images"]): epoch for epoch in epochs(result)}
    return {
        known["day"]: _epoch(
            truth,
            known,
            by_images.get(
                frozenset(view["image"] for view in known["views"].values()), {"status": "not grouped"}
            ),
            result,
        )
        for known in truth.facts["epochs"]
    }


def score_real(photos, result):
    """Each epoch's figures. Nothing changed, so every significant change is a false alarm."""
    rows = np.loadtxt(photos / "truth/cameras.csv", str, delimiter=",", skiprows=1)
    centres = {row[0]: row[1:].astype(float) for row in rows}
    points = np.loadtxt(photos / "truth/points.csv", delimiter=",", skiprows=1)
    for epoch in epochs(result):
        figures = {}
        if cameras := epoch.get("cameras"):
            apart = [np.linalg.norm(centres[image] - camera["centre"]) for image, camera in cameras.items()]
            figures |= {"cameras": len(apart), "camera_rmse_mm": 1e3 * _rms(apart)}
        if epoch.get("dem"):
            with rasterio.open(result / epoch["dem"]) as dem:
                heights = np.ma.stack(list(dem.sample(points[:, :2], 1, masked=True)))[:, 0].filled(np.nan)
            figures["points_covered_%"] = 100 * np.isfinite(heights).mean()
            figures["median_error_mm"] = 1e3 * np.nanmedian(abs(heights - points[:, 2]))
        if epoch.get("m3c2"):
            with rasterio.open(result / epoch["m3c2"]) as source:
                distance, lod = source.read([1, 2], masked=True).filled(np.nan)
            known = np.isfinite(distance) & np.isfinite(lod)
            figures["m3c2_coverage_%"] = 100 * known.mean()
            figures["m3c2_median_lod_mm"] = 1e3 * np.median(lod[known])
            figures["m3c2_significant_%"] = 100 * np.mean(abs(distance[known]) > lod[known])
        yield {"status": epoch["status"]} | {key: round(float(value), 2) for key, value in figures.items()}


if __name__ == "__main__":
    print(json.dumps(score(*map(Path, sys.argv[1:])), indent=1))
