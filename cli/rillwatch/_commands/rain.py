"""`rillwatch rain`."""

from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import (
    AsJson,
    ColumnOption,
    DateOrderOption,
    Energy,
    EnergyOption,
    KindOption,
    TipOption,
    UnitOption,
    load_rain,
    print_fields,
    print_json,
    print_rows,
    said,
)


def rain(
    file: Annotated[Path, typer.Argument(help="A HOBO, Campbell TOA5, WeeWX, DWD or plain table.")],
    tip: TipOption = None,
    date_order: DateOrderOption = None,
    timezone: Annotated[str | None, typer.Option(help="Of times that state none. Default: UTC.")] = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
    kind: KindOption = None,
    energy: EnergyOption = Energy.RUSLE,
    as_json: AsJson = False,
) -> None:
    """Split a gauge's record into storms, with depth, I30 and EI30."""
    from rillwatch_surface import InputError, find_storms, readings

    show_warnings()
    with refusing(InputError), readings() as read:
        record = load_rain(file, timezone, tip, date_order, column, unit, kind)
    totals = {"total_mm": record.total_mm, "tips": record.tips}
    events, gaps = (
        find_storms(record, energy=energy.value),
        [{"start": start, "end": end} for start, end in record.gaps],
    )
    if as_json:
        print_json(totals | {"events": events, "gaps": gaps} | said(read))
    else:
        print_rows(events, "Storms (i30 in mm/h, ei30 in MJ mm/ha/h)")
        print_rows(gaps, "Not recorded")
        print_fields(totals)


def register(app: typer.Typer) -> None:
    app.command()(rain)
