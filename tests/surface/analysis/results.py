"""Result folders as `rillwatch process` writes them, made from known surfaces instead of photos."""

import json
from datetime import datetime, timedelta

import numpy as np
from pydantic_core import to_jsonable_python

from rillwatch_surface import EpochResult, Grid, Settings
from rillwatch_surface.change._difference import subtract
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.formats._surfaces.result_raster import write_colours, write_lengths
from rillwatch_surface.geometry._plot import coarse_factor

GRID = Grid(412000.0, 5660002.0, 0.01, 300, 200)
COARSE = GRID.coarser(coarse_factor(GRID))
X, Y = np.meshgrid((np.arange(300) + 0.5) * 0.01, (np.arange(200)[::-1] + 0.5) * 0.01)
GROUND = 1250 + 0.1 * Y + 0.01 * np.sin(20 * X)
START = datetime.fromisoformat("2021-07-24T10:00+01:00")
NAME = '=Süd <script>alert("$x^$")</script>'
SIGMA, SHARED_SIGMA = 0.001, 0.0003


def on_map(*corners):
    return tuple((412000 + x, 5660000 + y) for x, y in corners)


def model(heights, crs="EPSG:25833", is_reference=False):
    """Each cell has its own error, and a later epoch as a whole has one in height."""
    modes = np.zeros((*COARSE.shape, 3, 1), np.float32)
    modes[:, :, 2] = 0 if is_reference else SHARED_SIGMA
    return HeightModel(
        grid=GRID,
        crs=crs,
        region=np.ones(GRID.shape, bool),
        height=heights,
        sigma=np.where(np.isnan(heights), np.nan, SIGMA).astype(np.float32),
        frame="one",
        frame_modes=0 * modes,
        own_modes=modes,
        pixel_area=np.full(COARSE.shape, GRID.cell**2 / 2, np.float32),
    )


def measured(change, seed=None):
    """The difference that a true change gives: exact, or with the errors that its model states."""
    if seed is not None:
        rng = np.random.default_rng(seed)
        change = change + rng.normal(0, SIGMA * np.sqrt(2), GRID.shape) + rng.normal(0, SHARED_SIGMA)
    return subtract(model(GROUND, is_reference=True), model(GROUND + change))


def channel(x, depth, width=0.08):
    """A cut with a triangular section, `width` across at half its depth, along x as a function of Y."""
    return -depth * np.maximum(1 - np.abs(X - x) / width, 0)


STORM = np.where((X < 0.3) & (Y < 0.4), np.nan, -0.004 + channel(2, 0.04))
CHANGES = {0: 0 * X, 1: -0.001 + 0 * X, 2: None, 4: STORM}  # by day; None is snow
FROST = {"flags": ("low-sun", "frost"), "usable": False, "warnings": ("The soil is frozen.",)}
WINTER = {
    "changes": {0: 0 * X, 1: -0.001 + 0 * X, 2: 0.012 + 0 * X},
    "more": {1: {"flags": ("wet",)}, 2: FROST},
}


def write_results(folder, crs="EPSG:25833", changes=CHANGES, more=None):
    """`more` holds further fields of measured epochs, by day."""
    epochs, reference = [], model(GROUND, crs, is_reference=True)
    for day, change in changes.items():
        fields = {"time": START + timedelta(days=day), "images": (f"images/cam1/{day}.jpg",)}
        if change is None:
            epochs.append(EpochResult(**fields, status="snow", reason="Snow covers the soil."))
            continue
        out, own = folder / f"epochs/{day}", model(GROUND + change, crs, is_reference=not day)
        out.mkdir(parents=True)
        own.save_errors(out)
        write_lengths(out / "dem.tif", GRID, crs, {"height": own.height, "sigma": own.sigma}, GRID.cell)
        rising = np.linspace(0.003, 0.001, COARSE.height)[:, None] * np.ones(COARSE.shape)
        sigmas = {"sigma x": 0 * rising + 0.002, "sigma y": 0 * rising + 0.004, "sigma z": rising}
        write_lengths(out / "precision.tif", COARSE, crs, sigmas, GRID.cell / 16)
        colour = np.full((*GRID.shape, 3), (120, 90, 60), np.uint8)
        write_colours(out / "ortho.tif", GRID, crs, colour, np.isfinite(change))
        if day:
            found = subtract(reference, own)
            for name in ("dod.tif", "m3c2.tif"):
                write_lengths(
                    out / name, GRID, crs, {"change": found.change, "lod": 1.96 * found.sigma}, GRID.cell
                )
            fields |= {
                "reference_time": START,
                "mean_change": float(np.nanmean(change)),
                "mean_change_95": 0.0006,
            }
        fields |= {path.stem: f"epochs/{day}/{path.name}" for path in out.glob("[a-z]*.tif")}
        epochs.append(EpochResult(**fields | (more or {}).get(day, {}), status="ok"))
    site = Settings(
        name=NAME, timezone="Etc/GMT-1", crs=crs, bulk_density=1.26, tillage=(START - timedelta(days=2),)
    )
    (folder / "summary.json").write_text(
        json.dumps(to_jsonable_python({"format": 1, "site": site, "epochs": epochs}))
    )
    return folder
