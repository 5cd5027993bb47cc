"""Files with made-up values, shaped like those of public bug reports and of other programs' exports."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import rillwatch_surface as rw

FOLDER = Path(__file__).with_name("cases")
CASES = json.loads((FOLDER / "expected.json").read_text())


def site(path):
    found = rw.read_site(path)
    if not found.targets:
        return {"first_length": found.constraints[0].value}
    control = [target for target in found.targets if target.role == "control"]
    return dict(zip("xyz", control[0].position, strict=True), control=len(control), sigma=control[0].sigma)


def cloud(path):
    points = rw.read_cloud(path).in_metres().points
    return {"points": len(points), "width": np.ptp(points[:, 0]), "mean_z": points[:, 2].mean()}


def lens(path):
    found, rays = rw.read_lens(path), np.array([[0.0, 0.0], [0.6, 0.4]])
    pixels = found.pixels(rays)
    return {"u": pixels[1, 0], "v": pixels[1, 1], "round_trip": abs(found.rays(pixels) - rays).max()}


READERS = {
    "rain": lambda path: {"total_mm": rw.read_rain(path).total_mm},
    "raster": lambda path: {"mean_z": np.nanmean(rw.read_raster(path).bands[0])},
    "site": site,
    "cloud": cloud,
    "lens": lens,
}
SAVED_AGAIN = {
    "on Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "as Unicode text": lambda text: text.encode("utf-16"),
    "from a chat": lambda text: f"```\n{text}\n```\n".encode(),
}


def check(path, case):
    found = READERS[case["reader"]](path)
    assert {key: found[key] for key in case["right"]} == pytest.approx(case["right"], abs=1e-5, rel=0)


@pytest.mark.parametrize("name", CASES)
def test_each_is_read_rightly_and_says_how(name):
    with rw.readings() as read:
        check(FOLDER / name, CASES[name])
    assert all(one.format and one.kind and one.units for one in read) and len(read) == 1


@pytest.mark.parametrize("name", [name for name in CASES if not name.endswith(".tif")])
def test_each_reads_the_same_when_saved_again(tmp_path, name):
    original, copy = FOLDER / name, tmp_path / "copy"
    (shutil.copytree if original.is_dir() else shutil.copy)(original, copy)
    file = next(copy.iterdir()) if original.is_dir() else copy
    text = file.read_text()
    for save in SAVED_AGAIN.values():
        file.write_bytes(save(text))
        check(copy, CASES[name])


def test_a_reading_is_data_and_goes_to_every_block_that_is_open():
    path = FOLDER / "rain/error-code.csv"
    with rw.readings() as outer:
        rw.read_lens(FOLDER / "lenses/opencv.yaml")
        with rw.readings() as inner:
            rw.read_rain(path)
    rw.read_rain(FOLDER / "rain/intensity.csv")
    assert (
        inner
        == outer[1:]
        == [
            rw.Reading(
                file=str(path),
                format="table",
                kind="depths every 10 min",
                count=71,
                columns={"time": "time", "rain": "rain (mm)"},
                units={"rain": "mm"},
                zone="UTC",
                warnings=("line 32: 999 is an error code, and is taken as no reading",),
            )
        ]
    )
