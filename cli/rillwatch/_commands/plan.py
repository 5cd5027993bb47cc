"""`rillwatch plan`."""

import calendar
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rillwatch._console import refusing
from rillwatch._figures import AsJson, print_json

if TYPE_CHECKING:
    from rillwatch_surface.planning import Forecast, Loss


def plan(
    file: Annotated[
        Path, typer.Argument(metavar="PLAN.toml", help="The plot, and what you know of the rig.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="A folder for the maps and the sheet for staking out.")
    ] = None,
    site: Annotated[Path | None, typer.Option(help="A site folder to start from the plan.")] = None,
    as_json: AsJson = False,
) -> None:
    """What a rig will measure, draw and send, before it is built. Cameras that are left out are proposed."""
    from pydantic_core import to_jsonable_python

    from rillwatch_surface import InputError, planning
    from rillwatch_surface.printing import write_plan

    with refusing(InputError):
        given = planning.read_plan(file)
        try:
            found = planning.forecast(given)
        except InputError as error:
            raise InputError(file, *error.parts) from None
        written = planning.start_site(found.plan, site) if site else []
        written += write_plan(found, out) if out else []
    lost = planning.losses(found.plan)
    if as_json:
        more = {"losses": lost, "files": [str(path) for path in written]}
        print_json(to_jsonable_python(found) | to_jsonable_python(more))
    else:
        print(*_lines(found, lost), *written, sep="\n")
    for warning in found.warnings:
        typer.echo(f"warning: {warning}", err=True)


def _mm(length: float) -> str:
    return f"{1000 * length:.2f} mm"


def _lines(found: "Forecast", lost: Sequence["Loss"]) -> Iterator[str]:
    power, data = found.power, found.data
    parts = f"{len(found.cameras)} cameras, {len(found.targets)} targets"
    yield f"{found.plan.name}: {found.area_m2:.3g} m2, {parts}\n"
    figures = {
        "Measured": f"{found.coverage:.0%} ({found.overlap:.0%} is seen by two cameras)",
        "Ground resolution": _mm(found.median_resolution),
        "Sigma of a height": _mm(found.median_sigma),
        "Level of detection": _mm(found.median_lod),
        "Mean change": f"+/- {_mm(found.mean_change_95)} ({_mm(found.mean_change_95_same_light)} in the "
        f"reference's light, {_mm(found.mean_change_95_sunshine)} in sunshine)",
        "Least soil loss": f"{found.soil_loss_95:.1f} t/ha",
        "Targets' discs": f"{1000 * found.target_diameter:.0f} mm",
        "Panel": f"{power.panel_w:.0f} W at {power.tilt_deg:.0f} degrees, for a draw of {power.draw_w:.1f} W",
        "Battery": f"{power.battery_wh:.0f} Wh, {power.days_without_sun:.1f} days without sun",
        "Data": f"{data.mean_month_mb:.0f} MB in a mean month, {data.wet_month_mb:.0f} MB in a wet one",
        "Disk": f"{data.disk_gb_a_year:.0f} GB a year, for {data.epochs_a_year} epochs",
    }
    yield from (f"{name:20}{value}" for name, value in figures.items())
    yield "\nCamera           x          y  height  bearing  down  region"
    for one in found.cameras:
        x, y, _ = one.centre
        yield (
            f"{one.name:7} {x:10.2f} {y:10.2f} {one.above_ground:7.2f} {one.azimuth_deg:8.0f} "
            f"{one.down_deg:5.0f} {one.share:7.0%}"
        )
    yield "\nWithout     measured  detection  mean change"
    for loss in lost:
        name, left = f"target {loss.name}" if loss.kind == "target" else loss.name, loss.precision
        if left:
            yield f"{name:11} {left.coverage:8.0%} {_mm(left.median_lod):>10} {_mm(left.mean_change_95):>12}"
        else:
            yield f"{name:11} nothing: {loss.reason}"
    yield "\nWh a day" + "".join(f"{name:>6}" for name in calendar.month_abbr[1:])
    yield "Yield   " + "".join(f"{month.yield_wh:6.0f}" for month in power.months)
    yield "Spare   " + "".join(f"{month.balance_wh:6.0f}" for month in power.months)


def register(app: typer.Typer) -> None:
    app.command()(plan)
