import io

import rasterio
from PIL import Image

from rillwatch_server._database import Epoch
from tests.server.rigs import rows


def test_significance_shows_the_thin_loss_that_m3c2_detects_and_single_cells_do_not(web, north, backend):
    lowered = rows(backend, Epoch)[1]
    for name, lod in (("m3c2.tif", 0.0005), ("dod.tif", 0.004)):  # about a loss of 1 mm
        with rasterio.open(io.BytesIO(backend.store.read(key := f"{lowered.result_key}/{name}"))) as raster:
            bands, profile = raster.read(), raster.profile
        bands[1] = lod
        with rasterio.open(changed := io.BytesIO(), "w", **profile) as raster:
            raster.write(bands)
        backend.store.put(key, io.BytesIO(changed.getvalue()))

    api = web.program()

    def redness(layer):
        picture = api.get(f"/api/v1/rigs/north/epochs/{lowered.id}/layers/{layer}.webp").content
        red, _, blue = Image.open(io.BytesIO(picture)).convert("RGB").getpixel((100, 100))
        return red - blue

    assert redness("significance") > 50 and abs(redness("cells")) < 5
