"""All that is asked of one place over a campaign's time."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from rillwatch_surface.analysis._budget import UnseenError
from rillwatch_surface.analysis._campaign import Campaign
from rillwatch_surface.analysis._dry_days import DryScatter, dry_scatter
from rillwatch_surface.analysis._response import (
    Correlation,
    Response,
    Semivariance,
    StormChange,
    correlate,
    rain_responses,
    storm_changes,
    temporal_variogram,
)
from rillwatch_surface.analysis._roughness import Roughness, measure_roughness
from rillwatch_surface.analysis._series import SeriesRow, change_series
from rillwatch_surface.analysis._storms import Energy, rain_within
from rillwatch_surface.formats import read_raster
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult, Rain


@dataclass(frozen=True)
class Series:
    """The region, a `polygon` or a `point` over time, under the campaign's filters and in its weather."""

    campaign: Campaign
    _: KW_ONLY
    point: tuple[float, float] | None = None
    polygon: Polygon | None = None

    @property
    def rain(self) -> Rain:
        """The campaign's. Without a gauge it is a record of no time."""
        return self.campaign.rain or Rain.from_tips((), (), zone=self.campaign.timezone)

    @cached_property
    def chosen_rain(self) -> Rain:
        """What of that lies within the filters' dates and months."""
        return rain_within(self.rain, self.campaign.filters)

    @cached_property
    def rows(self) -> tuple[SeriesRow, ...]:
        return change_series(self.campaign, point=self.point, polygon=self.polygon)

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        return rain_responses(self.rows, self.rain, filters=self.campaign.filters)

    @cached_property
    def correlations(self) -> tuple[Correlation, ...]:
        return correlate(self.responses)

    @cached_property
    def variogram(self) -> tuple[Semivariance, ...]:
        return temporal_variogram(self.rows, self.campaign.rain, filters=self.campaign.filters)

    @cached_property
    def dry_scatter(self) -> DryScatter | None:
        """None without a gauge."""
        return dry_scatter(self.campaign, self.rain) if self.campaign.rain else None

    def storms(self, *, energy: Energy = "rusle", from_maps: bool = False) -> tuple[StormChange, ...]:
        return storm_changes(
            self.campaign, self.rain, polygon=self.polygon, from_maps=from_maps, energy=energy
        )


def epoch_roughness(campaign: Campaign, epoch: EpochResult, polygon: Polygon | None = None) -> Roughness:
    """`measure_roughness` of an epoch's DEM, with the direction of tillage of its date."""
    dem, direction = (
        read_raster(campaign.file(epoch, "dem")),
        campaign.settings_at(epoch.time).tillage_direction_deg,
    )
    return measure_roughness(dem, tillage_direction_deg=direction, polygon=polygon)


def roughness_series(
    campaign: Campaign,
    *,
    polygon: Polygon | None = None,
    measure: Callable[[Campaign, EpochResult, Polygon | None], Roughness] = epoch_roughness,
) -> list[tuple[EpochResult, Roughness]]:
    """Each analysed epoch in which the ground was seen. `measure` may show progress, or keep its results."""
    rows = []
    for epoch in campaign.with_maps.analysed:
        with suppress(UnseenError):
            rows.append((epoch, measure(campaign, epoch, polygon)))
    return rows
