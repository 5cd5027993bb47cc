"""`rillwatch budget` and `rillwatch rills`: the change between two epochs in figures."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import (
    AsJson,
    IncludeUnusable,
    PolygonOption,
    ResultFolder,
    check_table_out,
    heed_flags,
    print_fields,
    print_json,
    print_rows,
)

if TYPE_CHECKING:
    from rillwatch_surface import Campaign, Difference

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
_UNITS = "metres unless a name says otherwise"


@contextmanager
def _change(
    result: Path, earlier: str | None, later: str | None, include_unusable: bool
) -> Iterator[tuple["Campaign", "Difference", dict[str, Any]]]:
    """The campaign, the change between the two epochs, and its provenance. Refusals end the command."""
    import rillwatch_surface as surface

    show_warnings()
    with refusing(ValueError):
        campaign = surface.read_campaign(result, include_unusable=include_unusable)
        after = campaign.find(later)
        before = campaign.find(earlier) if earlier else campaign.reference_of(after)
        if not earlier and before.time >= after.time:  # a reference that took an earlier one's place
            own = [one for one in campaign.analysed if one.reference_time == before.time]
            before = own[0] if own else before
        if before.time >= after.time:
            raise surface.InputError(
                result, f"the epoch of {after.time.isoformat()} needs an earlier one: give --from"
            )
        facts = surface.provenance(campaign) | {"from": before.time.isoformat(), "to": after.time.isoformat()}
        if campaign.settings.period(before.time) != campaign.settings.period(after.time):
            typer.echo("warning: the soil was tilled between these epochs", err=True)
        yield (
            campaign,
            surface.difference(campaign.folder(before), campaign.folder(after)),
            facts | heed_flags(before, after),
        )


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
) -> None:
    """Erosion, deposition and net change between two epochs, as depth, volume and mass."""
    import rillwatch_surface as surface

    with _change(result, earlier, later, include_unusable) as (campaign, change, facts):
        check_table_out(out, polygon)
        outline, density = (
            surface.read_polygon(polygon) if polygon else None,
            bulk_density or campaign.settings.bulk_density,
        )
        found = asdict(
            surface.measure_budget(change, polygon=outline, confidence=confidence, bulk_density=density)
        )
        facts |= {"note": surface.SETTLING} if density else {}
        areas = {name: value for name, value in found.items() if name not in ("raw", "thresholded")}
        rows = [
            {"cells": cells, "amount": name, **found[cells][name]}
            for cells in ("raw", "thresholded")
            for name in ("erosion", "deposition", "net")
        ]
        if out:
            surface.export_table(rows, out, facts | areas | {"unit": _UNITS, "polygon": outline})
        for name, raster in surface.change_maps(change, confidence).items() if maps else ():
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
) -> None:
    """The rills cut between two epochs, and the loss in and between them."""
    import rillwatch_surface as surface

    with _change(result, earlier, later, include_unusable) as (campaign, change, facts):
        check_table_out(out, polygon)
        density = bulk_density or campaign.settings.bulk_density
        network = surface.find_rills(
            change,
            polygon=surface.read_polygon(polygon) if polygon else None,
            least_depth=least_depth,
            least_length=least_length,
            bulk_density=density,
        )
        found = asdict(network)
        facts |= {"note": surface.SETTLING} if density else {}
        if out:  # as well-known text, which a GIS takes for the row's geometry
            lines = [f"LINESTRING ({', '.join(f'{x} {y}' for x, y in rill.line)})" for rill in network.rills]
            rows = [rill | {"line": line} for rill, line in zip(found["rills"], lines, strict=True)]
            surface.export_table(rows, out, facts | {"unit": _UNITS})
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
