"""The change since the reference as a GIF, on one colour scale throughout."""

import json
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis import Campaign
from rillwatch_surface.analysis._campaign import provenance
from rillwatch_surface.exports._colours import colour_limit
from rillwatch_surface.exports._maps import draw_map, shrunk
from rillwatch_surface.exports._provenance import writing
from rillwatch_surface.formats import read_raster

_MOST_FRAMES = 150
_SHOW_MS, _QUICKEST_MS, _SLOWEST_MS = 15_000, 100, 1200


def export_animation(campaign: Campaign, path: Path) -> None:
    """One frame of M3C2 change for each usable epoch that has any, or for 150 of them spread evenly."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    changed = [epoch for epoch in campaign.analysed if epoch.m3c2]
    if not changed:
        raise InputError(campaign.settings.name, "no usable epoch has a change to show yet")
    chosen = [
        changed[n] for n in np.unique(np.linspace(0, len(changed) - 1, _MOST_FRAMES).round().astype(int))
    ]
    rasters = (read_raster(campaign.file(epoch, "m3c2")) for epoch in chosen)
    maps = [shrunk(1000 * raster.bands[0].astype(np.float32), raster.grid, 600) for raster in rasters]
    limit, frames = max(colour_limit(values) for values, _ in maps), []
    for epoch, (values, grid) in zip(chosen, maps, strict=True):
        now, since = campaign.local(epoch.time), campaign.local(epoch.reference_time or epoch.time)
        relation = "since" if since <= now else "against"
        title = f"{campaign.settings.name}: {now:%Y-%m-%d %H:%M}, {relation} {since:%Y-%m-%d}"
        # Always a second line, so that the map keeps its place from frame to frame.
        title += "\n" + ", ".join((*(() if epoch.usable else ("NOT USABLE",)), *epoch.flags))
        canvas = FigureCanvasAgg(draw_map(values, grid, title, label="M3C2 change (mm)", limit=limit))
        canvas.draw()
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize())
    pause_ms = min(max(_SHOW_MS // len(frames), _QUICKEST_MS), _SLOWEST_MS)
    facts = json.dumps(provenance(campaign) | {"unit": "millimetre"})
    with writing(path) as scratch:
        frames[0].save(
            scratch, "GIF", save_all=True, append_images=frames[1:], duration=pause_ms, loop=0, comment=facts
        )
