"""What the analyses answer in JSON. Lengths are metres unless a name ends in a unit."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from rillwatch_server._web.api.replies import FilesRead, Page, Reply
from rillwatch_surface import analysis


@dataclass(frozen=True, kw_only=True)
class _Flagged:
    flags: list[str]
    usable: bool


class _Table(Page):
    """`provenance` names the site, its frame and history, the program, and the filters."""

    provenance: dict[str, Any]


class Budget(Reply):
    """`flags` are those of both epochs, and it is `usable` unless one of them is not."""

    budget: analysis.Budget
    note: str
    provenance: dict[str, str]
    flags: list[str]
    usable: bool


@dataclass(frozen=True, kw_only=True)
class RillRow(_Flagged, analysis.Rill):
    """A rill, with what is amiss with its epochs."""


class Rills(_Table):
    rills: list[RillRow]
    note: str
    length: float
    density_m_per_m2: float
    rill_loss: analysis.Amount
    interrill_loss: analysis.Amount
    flags: list[str]
    usable: bool


class Sample(Reply):
    """One cell along the line. What was not measured is null."""

    distance: float
    x: float
    y: float
    height: float | None
    sigma: float | None
    change: float | None
    lod: float | None


class Profile(_Table):
    profile: list[Sample]


@dataclass(frozen=True, kw_only=True)
class EpochRoughness(_Flagged, analysis.Roughness):
    """An epoch's roughness, with what is amiss with it."""


@dataclass(frozen=True, kw_only=True)
class RoughnessRow(EpochRoughness):
    """`epoch` is its id."""

    time: datetime
    epoch: int


class Roughnesses(_Table):
    roughness: list[RoughnessRow]


class Series(_Table):
    series: list[analysis.SeriesRow]
    dry_scatter: analysis.DryScatter | None


@dataclass(frozen=True, kw_only=True)
class RigsRow(analysis.SeriesRow):
    """An epoch of one of several rigs."""

    rig: str


class SeveralSeries(_Table):
    series: list[RigsRow]
    correlations: list[analysis.Correlation]
    dry_scatter: dict[str, analysis.DryScatter | None]


class Totals(_Table):
    totals: list[analysis.Total]
    note: str


class Precision(_Table):
    precision: list[analysis.ZonePrecision]


@dataclass(frozen=True, kw_only=True)
class StormRow(_Flagged, analysis.Storm):
    """A storm, with the change from the epoch `before` it to the one `after`. `soil_loss` is in t/ha."""

    before: datetime | None
    after: datetime | None
    change: analysis.Estimate | None
    soil_loss: analysis.Estimate | None
    storms_between: int | None
    widened_by: float


class Storms(_Table):
    """`total_mm` is null if no gauge recorded in that time."""

    storms: list[StormRow]
    total_mm: float | None
    gaps: list[tuple[datetime, datetime]]
    dry_scatter: analysis.DryScatter | None


class StormsOfFile(Storms, FilesRead):
    correlations: list[analysis.Correlation]
    variogram: list[analysis.Semivariance]


class Correlations(_Table):
    correlations: list[analysis.Correlation]
    responses: list[analysis.Response]


class Variogram(_Table):
    variogram: list[analysis.Semivariance]
