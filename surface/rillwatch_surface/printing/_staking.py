"""The sheet for staking out a plan, and the plan's other files."""

import calendar
import io
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._surfaces.result_raster import write_lengths
from rillwatch_surface.planning import Forecast, PlanMaps, plan_maps, plan_text
from rillwatch_surface.printing._plan_picture import PLAN_MAPS, draw_plan

_FONT = "DejaVuSans"  # it comes with Matplotlib, and unlike a PDF's own it has σ and most alphabets


def write_plan(found: Forecast, out: Path) -> list[Path]:
    """Write the sheet, the four maps, and the plan with all that was proposed, into the folder `out`."""
    out, maps = Path(out), plan_maps(found.plan)
    files = {"sheet.pdf": staking_sheet(found, maps), "proposed.toml": plan_text(found.plan).encode()}
    files |= {f"{name}.png": draw_plan(found, maps, name) for name in PLAN_MAPS}
    lengths = {"level of detection": maps.lod, "sigma": maps.sigma, "resolution": maps.resolution}
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (out / name).write_bytes(content)
        write_lengths(out / "maps.tif", maps.grid, None, lengths, found.median_resolution / 16)
    except OSError as error:
        raise InputError(error.filename or out, f"cannot be written ({error.strerror or error})") from None
    return [out / name for name in (*files, "maps.tif")]


def staking_sheet(found: Forecast, maps: PlanMaps) -> bytes:
    """A PDF for A4: the layout, where each corner, camera and target goes, and the parts' sizes."""
    import matplotlib
    from reportlab.lib.styles import ParagraphStyle
    from reportlab.pdfbase.pdfmetrics import registerFont
    from reportlab.pdfbase.ttfonts import TTFont
    from reportlab.platypus import Image, KeepTogether, Paragraph, SimpleDocTemplate, Table

    registerFont(TTFont(_FONT, Path(matplotlib.get_data_path(), "fonts", "ttf", f"{_FONT}.ttf")))

    def text(words: str, size: float = 9) -> Any:
        style = ParagraphStyle(
            "", fontName=_FONT, fontSize=size, leading=1.3 * size, spaceBefore=size / 2, spaceAfter=3
        )
        return Paragraph(escape(words), style)

    ruled: list[Any] = [("FONT", (0, 0), (-1, -1), _FONT, 8), ("GRID", (0, 0), (-1, -1), 0.3, "grey")]
    ruled += [("BACKGROUND", (0, 0), (-1, 0), "#eeeeee"), ("ALIGN", (1, 0), (-1, -1), "RIGHT")]
    picture = Image(io.BytesIO(draw_plan(found, maps)), 300, 360)
    parts = [text(found.plan.name, 16), Table([[picture, [*map(text, (*_summary(found), *found.warnings))]]])]
    for title, advice, rows in _tables(found):
        table = Table(rows, style=ruled, hAlign="LEFT", repeatRows=1)
        parts.append(KeepTogether([text(title, 12), text(advice), table]))
    margins = dict.fromkeys(("leftMargin", "rightMargin", "topMargin", "bottomMargin"), 36)
    SimpleDocTemplate(file := io.BytesIO(), title=found.plan.name, invariant=True, **margins).build(parts)
    return file.getvalue()


def _summary(found: Forecast) -> Iterator[str]:
    yield f"{found.area_m2:.3g} m² on a slope of {found.plan.slope:.0%}, rising with y."
    yield (
        f"To expect: {found.coverage:.0%} measured, σ {1000 * found.median_sigma:.2g} mm, level of detection "
        f"{1000 * found.median_lod:.2g} mm, mean change ±{1000 * found.mean_change_95:.2g} mm "
        f"({found.soil_loss_95:.2g} t/ha)."
    )
    yield f"{len(found.targets)} targets, with white discs of {1000 * found.target_diameter:.0f} mm or more."
    yield (
        f"A panel of {found.panel_w:.0f} W, tilted {found.power.tilt_deg:.0f}° to the equator. A battery of "
        f"{found.battery_wh:.0f} Wh, for {found.power.days_without_sun:.1f} days without sun."
    )
    yield (
        f"{found.data_mb_a_month / 1000:.1f} GB of data in a mean month and "
        f"{found.data.wet_month_mb / 1000:.1f} GB in a wet one. "
        f"{found.data.disk_gb_a_year:.0f} GB of disk a year."
    )


def _tables(found: Forecast) -> Iterator[tuple[str, str, list[list[str]]]]:
    def place(at: Sequence[float]) -> list[str]:
        a, b = (complex(*corner) - complex(*at[:2]) for corner in found.plan.region[:2])
        side = "left" if (a.conjugate() * b).imag >= 0 else "right"
        return [f"{at[0]:.2f}", f"{at[1]:.2f}", f"{abs(a):.2f}", f"{abs(b):.2f}", side]

    where = ["x", "y", "From A", "From B", "Side"]
    yield (
        "Corners",
        "Peg A and B first. Find each other place by x and y, or by two level tapes, on that side of the "
        "line as you look from A to B. All lengths are metres.",
        [
            ["Corner", *where],
            *([("A", "B")[n] if n < 2 else str(n + 1), *place(at)] for n, at in enumerate(found.plan.region)),
        ],
    )
    yield (
        "Cameras",
        "Peg the aiming point, and put it in the middle of the frame. The bearing is clockwise from +y.",
        [
            ["Camera", *where, "Height", "Bearing", "Down", "Aim x", "Aim y"],
            *(
                [
                    one.name,
                    *place(one.centre),
                    f"{one.above_ground:.2f}",
                    f"{one.azimuth_deg:.0f}°",
                    f"{one.down_deg:.0f}°",
                ]
                + [f"{along:.2f}" for along in one.aim[:2]]
                for one in found.cameras
            ),
        ],
    )
    yield (
        "Targets",
        "Set each within a hand's width, leaning towards the cameras. Then survey its centre into "
        "targets.csv: the planned places are no survey.",
        [
            ["Target", *where, "Height", "Role", *(f"    Surveyed {axis}" for axis in "xyz")],
            *(
                [one.label, *place(one.position), f"{one.above_ground:.2f}", one.role, "", "", ""]
                for one in found.targets
            ),
        ],
    )
    months = found.power.months
    yield (
        "Power",
        f"Wh on a mean day, against a draw of {24 * found.power.draw_w:.0f}.",
        [["", *calendar.month_abbr[1:]], ["Yield", *(f"{month.yield_wh:.0f}" for month in months)]],
    )
