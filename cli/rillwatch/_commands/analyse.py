"""`rillwatch budget` and `rillwatch rills`: the change between two epochs in figures."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import (
    AsJson,
    Daily,
    IncludeUnusable,
    Months,
    PolygonOption,
    ResultFolder,
    Since,
    Until,
    Without,
    ZoneOption,
    check_table_out,
    heed_flags,
    open_campaign,
    print_fields,
    print_json,
    print_rows,
)

if TYPE_CHECKING:
    from rillwatch_surface.analysis import Campaign, Pair

Earlier = Annotated[
    str | None, typer.Option("--from", metavar="TIME", help="Default: the later epoch's reference.")
]
Later = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="A date or time. Default: the latest usable epoch.")
]
Density = Annotated[
    float | None, typer.Option("--bulk-density", min=0.02, max=3, help="t/m³. Default: the site's.")
]
TableOut = Annotated[Path | None, typer.Option("--out", metavar="FILE.csv", help="Write the table too.")]
_FLAGS = {"--earlier": "--from", "--later": "--to"}
_UNITS = "metres unless a name says otherwise"


def _pair(campaign: "Campaign", earlier: str | None, later: str | None) -> tuple["Pair", dict[str, Any]]:
    """The two epochs, and the facts that go with their figures."""
    from rillwatch_surface import InputError
    from rillwatch_surface.analysis import choose_pair

    try:
        pair = choose_pair(campaign, *(campaign.find(text) if text else None for text in (earlier, later)))
    except InputError as error:
        raise error.worded(lambda part: _FLAGS.get(str(part), str(part))) from None
    if pair.tilled:
        typer.echo("warning: the soil was tilled between these epochs", err=True)
    facts = {
        _FLAGS.get(f"--{name}", name).removeprefix("--"): value for name, value in pair.provenance.items()
    }
    return pair, facts | heed_flags(pair.earlier, pair.later)


def budget(
    result: ResultFolder,
    earlier: Earlier = None,
    later: Later = None,
    polygon: PolygonOption = None,
    confidence: Annotated[float, typer.Option(help="Of the threshold and the intervals.")] = 0.95,
    bulk_density: Density = None,
    maps: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write change, t-score and significance.")
    ] = None,
    out: TableOut = None,
    as_json: AsJson = False,
    include_unusable: IncludeUnusable = False,
    since: Since = None,
    until: Until = None,
    months: Months = None,
    daily: Daily = False,
    without: Without = None,
    zone: ZoneOption = None,
) -> None:
    """Erosion, deposition and net change between two epochs, as depth, volume and mass."""
    import rillwatch_surface as surface
    from rillwatch_surface.analysis import choose_ground

    show_warnings()
    with refusing(ValueError):
        pair, facts = _pair(
            open_campaign(result, include_unusable, since, until, months, daily, without), earlier, later
        )
        check_table_out(out, polygon)
        outline = choose_ground(pair.campaign.site, zone, surface.read_polygon(polygon) if polygon else None)
        facts |= {"zone": zone} if zone else {}
        found = asdict(pair.budget(polygon=outline, confidence=confidence, bulk_density=bulk_density))
        facts |= {"note": surface.SETTLING} if bulk_density or pair.bulk_density else {}
        areas = {name: value for name, value in found.items() if name not in ("raw", "thresholded")}
        rows = [
            {"cells": cells, "amount": name, **found[cells][name]}
            for cells in ("raw", "thresholded")
            for name in ("erosion", "deposition", "net")
        ]
        if out:
            surface.export_table(rows, out, facts | areas | {"unit": _UNITS, "polygon": outline})
        for name, raster in surface.change_maps(pair.difference, confidence).items() if maps else ():
            unit, stated = (
                "metre" if name in ("change", "lod") else "1",
                facts
                | {
                    "confidence": str(confidence),
                    "flags": " ".join(facts["flags"]),
                    "usable": str(facts["usable"]).lower(),
                },
            )
            surface.export_raster(raster, Path(maps or "", f"{name}.tif"), [name], unit=unit, facts=stated)
    if as_json:
        print_json(facts | found)
    else:
        print_rows(rows, "Depths are metres")
        print_fields(areas | facts)


def rills(
    result: ResultFolder,
    earlier: Earlier = None,
    later: Later = None,
    polygon: PolygonOption = None,
    least_depth: Annotated[float, typer.Option(help="Metres that a rill must reach somewhere.")] = 0.008,
    least_length: Annotated[float, typer.Option(help="Metres that a rill must be long.")] = 0.4,
    bulk_density: Density = None,
    out: TableOut = None,
    as_json: AsJson = False,
    include_unusable: IncludeUnusable = False,
    since: Since = None,
    until: Until = None,
    months: Months = None,
    daily: Daily = False,
    without: Without = None,
    zone: ZoneOption = None,
) -> None:
    """The rills cut between two epochs, and the loss in and between them."""
    import rillwatch_surface as surface
    from rillwatch_surface.analysis import choose_ground

    show_warnings()
    with refusing(ValueError):
        pair, facts = _pair(
            open_campaign(result, include_unusable, since, until, months, daily, without), earlier, later
        )
        check_table_out(out, polygon)
        outline = choose_ground(pair.campaign.site, zone, surface.read_polygon(polygon) if polygon else None)
        facts |= {"zone": zone} if zone else {}
        network = pair.rills(
            polygon=outline,
            least_depth=least_depth,
            least_length=least_length,
            bulk_density=bulk_density,
        )
        found = asdict(network)
        facts |= {"note": surface.SETTLING} if bulk_density or pair.bulk_density else {}
        if out:
            surface.export_table([rill.as_row() for rill in network.rills], out, facts | {"unit": _UNITS})
    if as_json:
        print_json(facts | found)
    else:
        print_rows(
            [{k: v for k, v in rill.items() if k != "line"} for rill in found["rills"]], "Rills, in metres"
        )
        print_rows([{"loss": name, **found[f"{name}_loss"]} for name in ("rill", "interrill")])
        print_fields({"rills": len(network.rills), "length": network.length} | facts)


def register(app: typer.Typer) -> None:
    app.command()(budget)
    app.command()(rills)
