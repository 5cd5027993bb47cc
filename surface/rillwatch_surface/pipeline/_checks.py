"""Faults of a site that would spoil every epoch, found before the first is measured."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from PIL import Image

from rillwatch_surface._errors import InputError
from rillwatch_surface.geometry import Grid, Lens
from rillwatch_surface.geometry._grid import MOST_CELLS
from rillwatch_surface.model import Epoch, Photo, Site
from rillwatch_surface.model._site import region_of
from rillwatch_surface.pipeline._layout import too_many_cells
from rillwatch_surface.pipeline._photos import fits


def check_site(folder: Path, site: Site, epochs: Sequence[Epoch], out: Path) -> None:
    """Also makes the result folder."""
    for stage in site.stages:
        if stage.settings.cell and (stage.settings.region or stage.targets):
            grid = Grid.around(region_of(stage), stage.settings.cell)
            if grid.width * grid.height > MOST_CELLS:
                raise InputError(folder / "site.toml", too_many_cells(grid))
    by_lens: dict[tuple[str, Lens], list[Photo]] = defaultdict(list)
    for epoch in epochs:
        for photo in epoch.photos:
            if lens := site.at(epoch.time).lenses.get(photo.camera):
                by_lens[photo.camera, lens].append(photo)
    for (camera, lens), photos in by_lens.items():
        _check_lens(folder if site.lenses.get(camera) == lens else folder / "changes/*", lens, photos)
    if any(out.resolve().is_relative_to(folder.resolve() / name) for name in ("images", "surveys")):
        raise InputError(out, "lies among the site's photos. Choose another folder for the results")
    try:
        (out / "epochs").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(out, f"cannot be made a folder for the results ({error.strerror})") from None


def _check_lens(folder: Path, lens: Lens, photos: Sequence[Photo]) -> None:
    """It must fit one of its photos."""
    misfit, camera = None, photos[0].camera
    for size in filter(None, map(_size, photos)):
        if fits(lens, *size):
            return
        misfit = size
    if misfit:
        raise InputError(
            folder / "calibration" / f"{camera}.xml",
            f"is for photos of {lens.width} by {lens.height} pixels, which is not the shape of "
            f"{camera}'s {misfit[0]} by {misfit[1]}. Is it another camera's?",
        )


def _size(photo: Photo) -> tuple[int, int] | None:
    with (
        suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError),
        warnings.catch_warnings(action="ignore"),
        Image.open(photo.path) as image,
    ):
        return image.size
    return None
