"""One HTML file that holds a rig's results with all its pictures, and needs no network."""

import base64
import hashlib
import io
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis import (
    SETTLING,
    Campaign,
    Estimate,
    Series,
    choose_pair,
    epoch_roughness,
    precision_series,
    read_campaign,
    significance,
    total_changes,
    usable_days,
)
from rillwatch_surface.analysis._campaign import provenance, software
from rillwatch_surface.analysis._pair import stated_change
from rillwatch_surface.exports._charts import draw_precision, draw_responses, draw_series, draw_variogram
from rillwatch_surface.exports._maps import draw_map
from rillwatch_surface.exports._provenance import writing
from rillwatch_surface.formats import dump_weather, read_raster
from rillwatch_surface.formats._surfaces.geotiff import read_picture
from rillwatch_surface.model import EpochResult, Rain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REPORT_FILE = "report.html"
_MM = 1000
_PICTURE_PIXELS = 800
_STAMP_WITHIN = 1024  # bytes from the start of a report


@dataclass(frozen=True)
class _Picture:
    caption: str
    address: str

    @classmethod
    def of(cls, caption: str, figure: "Figure") -> "_Picture":
        buffer = io.BytesIO()
        with warnings.catch_warnings(action="ignore"):  # a name may hold letters that the font lacks
            figure.savefig(buffer, format="webp", pil_kwargs={"quality": 88, "method": 2})
        return cls(caption, "data:image/webp;base64," + base64.b64encode(buffer.getvalue()).decode())


def _surface_pictures(campaign: Campaign, epoch: EpochResult) -> list[_Picture]:
    colours, grid = read_picture(campaign.file(epoch, "ortho"), _PICTURE_PIXELS)
    precision = read_raster(campaign.file(epoch, "precision"))
    sigma_z = draw_map(_MM * precision.bands[2], precision.grid, "Precision", label="σz (mm)", signed=False)
    return [
        _Picture.of("The orthophoto. Grey ground was not seen.", draw_map(colours, grid, "Orthophoto")),
        _Picture.of("The precision of heights, from the bundle adjustment.", sigma_z),
    ]


def _change_section(campaign: Campaign) -> dict[str, Any]:
    """Nothing without two epochs that share some ground."""
    try:
        pair = choose_pair(campaign)
    except InputError:
        return {}
    change, network = pair.difference, pair.rills()
    lines = [rill.line for rill in network.rills]
    heights = draw_map(_MM * change.change, change.grid, "Change", label="Height change (mm)", lines=lines)
    signs = significance(change.change, change.sigma)
    significant = draw_map(signs, change.grid, "Significance", label="−1 loss, +1 gain, at 95 %", limit=1)
    return {
        "pair": (pair.earlier, pair.later),
        "usable": pair.usable,
        "density": pair.bulk_density,
        "budget": pair.budget(),
        "network": network,
        "change_pictures": [
            _Picture.of(
                "The change between the two epochs. Red is loss, blue is gain, and lines are rills.", heights
            ),
            _Picture.of("Where a cell's change exceeds its level of detection.", significant),
        ],
    }


def _rain_section(series: Series) -> dict[str, Any]:
    return {
        "rain": series.chosen_rain,
        "dry_days": series.dry_scatter,
        "storms": series.storms(),
        "correlations": series.correlations,
        "rain_pictures": [
            _Picture.of("Change against rain.", draw_responses(series.responses)),
            _Picture.of("The variogram of the mean change in time.", draw_variogram(series.variogram)),
        ]
        if series.responses
        else [],
    }


def _figure_text(value: float | Estimate | None, factor: float = 1, decimals: int = 2) -> str:
    if isinstance(value, Estimate):
        middle, low, high = (_figure_text(v, factor, decimals) for v in (value.value, value.low, value.high))
        return f"{middle} ({low} to {high})"
    return "–" if value is None else f"{value * factor:z.{decimals}f}".replace("-", "−")


def _page(campaign: Campaign, **facts: Any) -> str:
    import jinja2

    series = Series(campaign)
    if measured := campaign.with_maps.analysed:
        latest = next((epoch for epoch in reversed(measured) if epoch.mean_change is not None), measured[-1])
        chart = draw_series({"Region": series.rows}, campaign.settings.tillage)
        facts |= {"latest": latest, "surface_pictures": _surface_pictures(campaign, latest)}
        facts |= {"series_picture": _Picture.of("The region's mean change, with 95 % intervals.", chart)}
        facts |= _change_section(campaign)
    if campaign.rain:
        facts |= _rain_section(series)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["figure"] = _figure_text
    environment.filters["when"] = lambda time: f"{campaign.local(time):%Y-%m-%d %H:%M}" if time else "–"
    template = environment.from_string((files(__package__) / REPORT_FILE).read_text("utf-8"))
    by_time = {row.time.timestamp(): row for row in series.rows}
    rows = [(epoch, by_time[epoch.time.timestamp()]) for epoch in campaign.chosen]
    about = provenance(campaign)
    return template.render(
        facts,
        settings=campaign.settings,
        about=about,
        rows=rows,
        stated_change=stated_change,
        measured=[epoch for epoch in campaign.chosen if epoch.status == "ok"],
        totals=total_changes(campaign),
        site=campaign.site,
        days=usable_days(campaign),
        settling=SETTLING,
    )


def _save(path: Path, page: str) -> None:
    with writing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def export_report(
    campaign: Campaign,
    path: Path,
    *,
    rain: Rain | None = None,
    temperatures: Sequence[tuple[datetime, float]] = (),
) -> None:
    """The full report: that of `write_report`, with roughness and precision by zone.

    `rain` and `temperatures` stand in for the campaign's own.
    """
    facts: dict[str, Any] = {}
    if campaign.analysed:
        facts |= {"last": (last := campaign.find()), "roughness": epoch_roughness(campaign, last)}
        chart = draw_precision(precision_series(campaign))
        facts["precision_picture"] = _Picture.of(
            "Precision and level of detection by distance from the rig.", chart
        )
    _save(path, _page(campaign.with_weather(rain, temperatures), **facts))


def write_report(result_folder: Path) -> Path:
    """Write `report.html` into a folder of `rillwatch process`, unless it is up to date.

    It reads only the maps of the latest epoch and of new references, so it stays quick as epochs are added.
    """
    campaign, path = read_campaign(result_folder), Path(result_folder) / REPORT_FILE
    inputs = (path.parent / "summary.json").read_bytes(), dump_weather(campaign.weather), software().encode()
    stamp = hashlib.sha256(b"".join(inputs)).hexdigest()
    with suppress(OSError), path.open("rb") as written:
        if stamp.encode() in written.read(_STAMP_WITHIN):
            return path
    _save(path, _page(campaign, stamp=stamp))
    return path
