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

from rillwatch_surface.analysis import (
    SETTLING,
    Campaign,
    Estimate,
    SeriesRow,
    change_series,
    correlate,
    dry_scatter,
    find_rills,
    measure_budget,
    measure_roughness,
    precision_series,
    rain_responses,
    read_campaign,
    significance,
    storm_changes,
    temporal_variogram,
    usable_days,
)
from rillwatch_surface.analysis._series import stated_change
from rillwatch_surface.change import difference
from rillwatch_surface.exports._charts import draw_precision, draw_responses, draw_series, draw_variogram
from rillwatch_surface.exports._maps import draw_map
from rillwatch_surface.exports._provenance import provenance, software, writing
from rillwatch_surface.formats import read_raster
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


def _change_section(campaign: Campaign, epoch: EpochResult) -> dict[str, Any]:
    """Nothing if the epoch and its reference share no ground."""
    if epoch.mean_change is None:
        return {}
    pair = sorted((campaign.reference_of(epoch), epoch), key=lambda one: one.time)
    change = difference(*map(campaign.folder, pair))
    density = campaign.settings.bulk_density
    network = find_rills(change, bulk_density=density)
    lines = [rill.line for rill in network.rills]
    heights = draw_map(_MM * change.change, change.grid, "Change", label="Height change (mm)", lines=lines)
    signs = significance(change.change, change.sigma)
    significant = draw_map(signs, change.grid, "Significance", label="−1 loss, +1 gain, at 95 %", limit=1)
    return {
        "pair": pair,
        "budget": measure_budget(change, bulk_density=density),
        "network": network,
        "change_pictures": [
            _Picture.of(
                "The change between the two epochs. Red is loss, blue is gain, and lines are rills.", heights
            ),
            _Picture.of("Where a cell's change exceeds its level of detection.", significant),
        ],
    }


def _rain_section(campaign: Campaign, series: Sequence[SeriesRow], rain: Rain) -> dict[str, Any]:
    responses = rain_responses(series, rain)
    pictures = [
        _Picture.of("Change against rain.", draw_responses(responses)),
        _Picture.of(
            "The variogram of the mean change in time.", draw_variogram(temporal_variogram(series, rain))
        ),
    ]
    return {
        "rain": rain,
        "dry_days": dry_scatter(campaign, rain),
        "storms": storm_changes(campaign, rain),
        "correlations": correlate(responses),
        "rain_pictures": pictures if responses else [],
    }


def _figure_text(value: float | Estimate | None, factor: float = 1, decimals: int = 2) -> str:
    if isinstance(value, Estimate):
        middle, low, high = (_figure_text(v, factor, decimals) for v in (value.value, value.low, value.high))
        return f"{middle} ({low} to {high})"
    return "–" if value is None else f"{value * factor:z.{decimals}f}".replace("-", "−")


def _page(
    campaign: Campaign, rain: Rain | None, temperatures: Sequence[tuple[datetime, float]], **facts: Any
) -> str:
    import jinja2

    series = change_series(campaign, rain=rain, temperatures=temperatures)
    if measured := campaign.analysed:
        latest = next((epoch for epoch in reversed(measured) if epoch.mean_change is not None), measured[-1])
        chart = draw_series({"Region": series}, campaign.settings.tillage)
        facts |= {"latest": latest, "surface_pictures": _surface_pictures(campaign, latest)}
        facts |= {"series_picture": _Picture.of("The region's mean change, with 95 % intervals.", chart)}
        facts |= _change_section(campaign, latest)
    if rain:
        facts |= _rain_section(campaign, series, rain)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["figure"] = _figure_text
    environment.filters["when"] = lambda time: f"{campaign.local(time):%Y-%m-%d %H:%M}" if time else "–"
    template = environment.from_string((files(__package__) / REPORT_FILE).read_text("utf-8"))
    rows = list(zip(campaign.epochs, series, strict=True))
    about = provenance(campaign)
    return template.render(
        facts,
        settings=campaign.settings,
        about=about,
        rows=rows,
        stated_change=stated_change,
        measured=campaign.measured,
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
    """The full report: that of `write_report`, with roughness, precision by zone, and the rain if given."""
    facts: dict[str, Any] = {}
    if campaign.analysed:
        last, direction = campaign.find(), campaign.settings.tillage_direction_deg
        facts["last"] = last
        facts["roughness"] = measure_roughness(
            read_raster(campaign.file(last, "dem")), tillage_direction_deg=direction
        )
        chart = draw_precision(precision_series(campaign))
        facts["precision_picture"] = _Picture.of(
            "Precision and level of detection by distance from the rig.", chart
        )
    _save(path, _page(campaign, rain, temperatures, **facts))


def write_report(result_folder: Path) -> Path:
    """Write `report.html` into a folder of `rillwatch process`, unless it is up to date.

    It reads only the latest epoch's maps, so it takes no longer as epochs are added.
    """
    campaign, path = read_campaign(result_folder), Path(result_folder) / REPORT_FILE
    stamp = hashlib.sha256(software().encode() + (path.parent / "summary.json").read_bytes()).hexdigest()
    with suppress(OSError), path.open("rb") as written:
        if stamp.encode() in written.read(_STAMP_WITHIN):
            return path
    _save(path, _page(campaign, None, (), stamp=stamp))
    return path
