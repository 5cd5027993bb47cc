"""An epoch's heights together with the errors that they have alone and the errors that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.change._errors import whole
from rillwatch_surface.formats._surfaces.result_raster import read_lengths, write_lengths
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import block_mean, filled
from rillwatch_surface.model import ErrorModel

DEM_FILE, _SIGMA_FILE, _ERRORS_FILE = "dem.tif", "_local_sigma.tif", "_errors.npz"
_FORMAT, _WITHOUT_LINKS = 3, 2  # a release that knows no links must not read one
_LINK = "link "
_FORMAT_1_LIGHT = 0.07  # of its cells' σ: the error by light, which was not yet among the modes


@dataclass(frozen=True)
class HeightModel:
    """`sigma` is each cell's own error. The rest is on the coarse grid.

    Modes (row, column, xyz, K) times independent unit deviates give a shared error: `frame_modes` that of the
    reference epoch against the survey, and `own_modes` this epoch's against the reference.
    `frame` is the same for all epochs that are tied to one reference. `link_modes` are the errors of the
    links across repairs since then, by a name that the epochs after each repair share.
    """

    grid: Grid
    crs: str | None
    region: Bools
    height: Floats
    sigma: Floats
    frame: str
    frame_modes: Floats
    own_modes: Floats
    pixel_area: Floats
    pixels_per_error: float = ErrorModel().pixels_per_error
    link_modes: Mapping[str, Floats] = field(default_factory=dict)

    def save_errors(self, folder: Path) -> None:
        write_lengths(folder / _SIGMA_FILE, self.grid, self.crs, {"local sigma": self.sigma}, self.grid.cell)
        grid = self.grid
        np.savez_compressed(
            folder / _ERRORS_FILE,
            format=_FORMAT if self.link_modes else _WITHOUT_LINKS,
            grid=[grid.west, grid.north, grid.cell, grid.width, grid.height],
            crs=self.crs or "",
            region=np.packbits(self.region, axis=1),
            frame=self.frame,
            frame_modes=self.frame_modes.astype(np.float32),
            own_modes=self.own_modes.astype(np.float32),
            pixel_area=self.pixel_area.astype(np.float32),
            pixels_per_error=self.pixels_per_error,
            **{_LINK + name: modes for name, modes in self.link_modes.items()},  # type: ignore[arg-type]
        )

    @classmethod
    def load(cls, folder: Path) -> "HeightModel":
        try:
            with np.load(folder / _ERRORS_FILE) as stored:
                if stored["format"] > _FORMAT:
                    raise ValueError("a newer Rillwatch wrote it")
                west, north, cell, width, height = stored["grid"].tolist()
                model = cls(
                    grid=Grid(west, north, cell, int(width), int(height)),
                    crs=str(stored["crs"]) or None,
                    region=np.unpackbits(stored["region"], axis=1, count=int(width)).view(bool),
                    height=read_lengths(folder / DEM_FILE)[0],
                    sigma=read_lengths(folder / _SIGMA_FILE)[0],
                    frame=str(stored["frame"]),
                    frame_modes=stored["frame_modes"],
                    own_modes=stored["own_modes"],
                    pixel_area=stored["pixel_area"],
                    pixels_per_error=float(stored.get("pixels_per_error", cls.pixels_per_error)),
                    link_modes={
                        key.removeprefix(_LINK): stored[key] for key in stored if key.startswith(_LINK)
                    },
                )
                if stored["format"] > 1:
                    return model
                light = whole(_FORMAT_1_LIGHT * filled(block_mean(model.sigma, coarse_factor(model.grid))))
                return replace(model, own_modes=np.concatenate([model.own_modes, light], axis=-1))
        except MemoryError:
            raise
        except Exception as error:  # NumPy, zipfile and GDAL each have their own for a damaged file
            raise InputError(
                folder, f"is not the whole result folder of a measured epoch ({error})"
            ) from None
