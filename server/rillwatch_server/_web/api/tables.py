"""An analysis's rows in the format that was asked for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import Depends, Response
from pydantic_core import to_json

from rillwatch_server._errors import RefusedError
from rillwatch_server._web.dependencies import Scratch
from rillwatch_server._web.downloads import download, file_stem
from rillwatch_surface import export_table, save_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = "Lengths are metres unless a name ends in a unit. Intervals are at 95 % or the stated confidence."


@dataclass(frozen=True)
class _Tables:
    """The format "zip" is the CSV with a JSON file of its units, frame and provenance."""

    scratch: Scratch
    format: Literal["json", "csv", "zip", "png", "svg", "pdf"] = "json"

    def answer(
        self,
        name: str,
        rows: Sequence[object],
        provenance: Mapping[str, object],
        figure: Callable[[], "Figure"] | None = None,
        **more: object,
    ) -> Response:
        facts = {"units": _UNITS, **provenance}
        if self.format == "json":
            return as_json({name: rows, "next": None, **more, "provenance": facts})
        stem = file_stem(str(provenance.get("site", "")), name)
        if self.format in ("csv", "zip"):
            export_table(rows, path := self.scratch / f"{stem}.csv", facts | more)
            return download(path, with_notes=self.format == "zip")
        if figure is None or not rows:
            raise RefusedError("there is no chart of this. Ask for json, csv or zip.")
        save_figure(figure(), path := self.scratch / f"{stem}.{self.format}")
        return download(path)


Tables = Annotated[_Tables, Depends(_Tables)]


def as_json(document: object) -> Response:
    """Takes dataclasses, and writes NaN as null."""
    return Response(to_json(document, inf_nan_mode="null"), media_type="application/json")
