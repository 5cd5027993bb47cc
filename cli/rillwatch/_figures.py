"""What the analysis commands share: their usual options, and printing figures as JSON or as a table."""

import json
import os
from collections.abc import Mapping, Sequence
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer
from pydantic_core import to_jsonable_python
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from rillwatch_surface import Campaign, EpochResult, Rain, Reading


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class RainUnit(StrEnum):
    MM = "mm"
    IN = "in"
    TIPS = "tips"


class RainKind(StrEnum):
    DEPTHS = "depths"
    TOTALS = "totals"


class Energy(StrEnum):
    RUSLE = "rusle"
    RUSLE2 = "rusle2"


EnergyOption = Annotated[
    Energy, typer.Option("--energy", help="Whose formula gives the energy of rain in EI30.")
]
ResultFolder = Annotated[Path, typer.Argument(help="A folder that `process` wrote.")]
RainFile = Annotated[
    Path | None,
    typer.Option("--rain", metavar="FILE", help="A gauge's record, in place of the site's weather."),
]
TemperatureFile = Annotated[
    Path | None, typer.Option("--temperature", metavar="FILE", help="A logger's table.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
IncludeUnusable = Annotated[
    bool, typer.Option("--include-unusable", help="Take epochs that are not usable too, such as frosty ones.")
]
Since = Annotated[
    str | None, typer.Option("--since", metavar="TIME", help="Only epochs from this date or time on.")
]
Until = Annotated[
    str | None, typer.Option("--until", metavar="TIME", help="Only epochs before this date or time.")
]
Months = Annotated[
    list[str] | None, typer.Option("--months", help="Only these months, such as 4-10 or mar,sep.")
]
Daily = Annotated[bool, typer.Option("--daily", help="Only daily epochs, without those that rain triggered.")]
Without = Annotated[
    list[str] | None,
    typer.Option("--without", metavar="FLAGS", help="Leave out epochs with these flags, such as wet,glare."),
]
PolygonOption = Annotated[
    str | None,
    typer.Option("--polygon", help="Corners as JSON pairs, or a GeoJSON file or table of x and y."),
]
ZoneOption = Annotated[
    str | None, typer.Option("--zone", metavar="NAME", help="One of the site's zones.geojson.")
]
TipOption = Annotated[
    float | None, typer.Option("--tip", metavar="MM", help="The depth of one tip of the gauge.")
]
DateOrderOption = Annotated[
    DateOrder | None, typer.Option("--date-order", help="If the dates leave it open.")
]
ColumnOption = Annotated[
    str | None, typer.Option("--column", help="The rain column's heading, if there are several.")
]
UnitOption = Annotated[
    RainUnit | None, typer.Option("--unit", help="The rain column's unit, if it states none.")
]
KindOption = Annotated[
    RainKind | None, typer.Option("--kind", help="A depth in each row, or running totals.")
]


def open_campaign(
    result: Path,
    include_unusable: bool,
    since: str | None,
    until: str | None,
    months: list[str] | None,
    daily: bool,
    without: list[str] | None,
) -> "Campaign":
    from rillwatch_surface.analysis import Filters, read_campaign

    filters = Filters.typed(since=since, until=until, months=months or (), daily=daily, without=without or ())
    return read_campaign(result, include_unusable=include_unusable, filters=filters)


def flags_note(flags: Sequence[str], usable: bool) -> str:
    """Such as "not usable: frost", or nothing if all is well."""
    label = "not usable" if not usable else "flags" if flags else ""
    return f"{label}: {', '.join(flags)}" if flags else label


def heed_flags(*epochs: "EpochResult") -> dict[str, Any]:
    """Warn of what is amiss with the epochs behind some figures, and give the fields that say so."""
    for epoch in epochs:
        if note := flags_note(epoch.flags, epoch.usable):
            said = " ".join((f"{note}.", *epoch.warnings))
            typer.echo(f"warning: {epoch.time:%Y-%m-%d %H:%M}: {said}", err=True)
    flags = dict.fromkeys(flag for epoch in epochs for flag in epoch.flags)
    return {"flags": list(flags), "usable": all(epoch.usable for epoch in epochs)}


def check_table_out(out: Path | None, *inputs: Path | str | None) -> None:
    """Refuse a name that would replace an input, or pass a CSV file off as something else."""
    from rillwatch_surface import InputError

    if out and out.suffix.lower() not in (".csv", ".txt"):
        raise InputError(out, "the table is CSV, so its name must end in .csv or .txt")
    if out and any(os.path.realpath(out) == os.path.realpath(one) for one in inputs if one):
        raise InputError(out, "is one of the inputs. Give --out another name")


def load_rain(
    file: Path,
    zone: str | None,
    tip: float | None,
    date_order: DateOrder | None,
    column: str | None,
    unit: RainUnit | None,
    kind: RainKind | None,
) -> "Rain":
    from rillwatch_surface import InputError, zone_name
    from rillwatch_surface.formats import LoggerOptions

    try:
        known_zone = ZoneInfo(zone_name(zone)) if zone else None
    except ValueError as error:
        raise InputError("--timezone", str(error)) from None
    choices: dict[str, Any] = {"date_order": date_order, "unit": unit, "kind": kind}
    return LoggerOptions.model_construct(tip=tip, column=column, **choices).read_rain(file, known_zone)


def load_temperatures(
    file: Path | None, zone: str, date_order: DateOrder | None
) -> Sequence[tuple[datetime, float]]:
    from rillwatch_surface import read_temperature

    return (
        read_temperature(file, zone=ZoneInfo(zone), date_order=date_order.value if date_order else None)
        if file
        else ()
    )


def _tidy(value: Any) -> Any:
    """Without the last digits of sums of floats."""
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return float(f"{value:.13g}") if isinstance(value, float) else value


def plain(figures: object) -> Any:
    """Dataclasses, times and tuples as what JSON can hold."""
    return _tidy(to_jsonable_python(figures, inf_nan_mode="null"))


def said(read: Sequence["Reading"]) -> dict[str, object]:
    """How the files were read, for a command's JSON."""
    return {"readings": read, "warnings": [f"{one.file}: {text}" for one in read for text in one.warnings]}


def print_json(figures: object) -> None:
    print(json.dumps(plain(figures), indent=1))


def _shown(value: object) -> str:
    if isinstance(value, dict) and value.keys() == {"value", "low", "high"}:
        return f"{value['value']:.4g} ({value['low']:.4g} to {value['high']:.4g})"
    if isinstance(value, dict):
        return ", ".join(f"{name} {_shown(item)}" for name, item in value.items())
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ", ".join(value) or "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)


def print_rows(rows: Sequence[object], title: str | None = None) -> None:
    """Records with the same fields, one to a line."""
    records = plain(rows)
    if records:
        table = Table(*records[0], title=title and Text(title), title_justify="left", box=box.SIMPLE_HEAD)
        for record in records:
            table.add_row(*(Text(_shown(value)) for value in record.values()))
        Console(width=1000, soft_wrap=True).print(table)


def print_fields(figures: Mapping[str, object]) -> None:
    width = max(map(len, figures))
    for name, value in plain(figures).items():
        print(f"{name:{width}}  {_shown(value)}")
