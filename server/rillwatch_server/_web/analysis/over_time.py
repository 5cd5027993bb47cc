"""Questions about many epochs. Each has a limit on their number, by how much of each it must read."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from pydantic import TypeAdapter

import rillwatch_surface as surface
from rillwatch_server._campaigns.days import at_site
from rillwatch_server._campaigns.results import HAS_SURFACE, THINNED, USABLE, Results, spread
from rillwatch_server._database import Epoch
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.weather import rain_of
from rillwatch_server._web.analysis.questions import Energy, Period, objections
from rillwatch_server._web.downloads import made_once

# Each comes to a minute or two of one core, for a rig's usual three million cells.
MOST_BY_FIGURES, MOST_BY_CELL, MOST_BY_COARSE_MAP, MOST_BY_MAP, MOST_BY_ROUGHNESS = 30_000, 2000, 500, 150, 40
_ROUGHNESS = TypeAdapter(surface.Roughness)


@dataclass(frozen=True)
class Selection:
    """The epochs that an answer rests on, of the `available` ones."""

    results: Results
    ids: Sequence[int]
    available: int

    @classmethod
    def of(
        cls,
        results: Results,
        period: Period,
        most: int,
        *,
        only_measured: bool = False,
        by_figures: bool = False,
    ) -> "Selection":
        where = [HAS_SURFACE] if only_measured else [] if by_figures else [~THINNED]
        where += [USABLE] if only_measured and not period.include_unusable else []
        ids = results.ids(*bounds(results, period), *where)
        if len(ids) > most and not period.thin:
            raise RefusedError(
                f"that time holds {len(ids)} epochs, and the limit for this is {most}. "
                "Narrow it with “since” and “until”, or allow “thin”."
            )
        return cls(results, spread(ids, most), len(ids))

    @property
    def counts(self) -> dict[str, int]:
        return {"epochs_used": len(self.ids), "epochs_available": self.available}

    def usable_days(self, campaign: surface.Campaign) -> surface.UsableDays:
        """Without a reference from before the period, which would stretch it."""
        start = self.results.session.get_one(Epoch, self.ids[0]).time if self.ids else None
        within = [epoch for epoch in campaign.epochs if start and epoch.time >= start]
        return surface.usable_days(replace(campaign, epochs=within))


@dataclass(frozen=True)
class Series:
    selection: Selection
    campaign: surface.Campaign
    rain: surface.Rain
    rows: Sequence[surface.SeriesRow]

    @cached_property
    def responses(self) -> Sequence[surface.Response]:
        return surface.rain_responses(self.rows, self.rain)

    @cached_property
    def variogram(self) -> Sequence[surface.Semivariance]:
        return surface.temporal_variogram(self.rows, self.rain if self.rain.recorded else None)

    @cached_property
    def dry_scatter(self) -> surface.DryScatter | None:
        return surface.dry_scatter(self.campaign, self.rain) if self.rain.recorded else None

    def storms(
        self, polygon: surface.Polygon | None, energy: Energy = "rusle"
    ) -> Sequence[surface.StormChange]:
        with objections(self.selection.results.scratch):
            return surface.storm_changes(self.campaign, self.rain, polygon=polygon, energy=energy)


def bounds(results: Results, period: Period) -> tuple[datetime | None, datetime | None]:
    return period.since and at_site(period.since, results.rig), period.until and at_site(
        period.until, results.rig
    )


def series(
    results: Results,
    period: Period,
    *,
    point: tuple[float, float] | None = None,
    polygon: surface.Polygon | None = None,
    rain: surface.Rain | None = None,
) -> Series:
    """With the rig's own rain, unless other is given."""
    most = MOST_BY_MAP if polygon else MOST_BY_CELL if point else MOST_BY_FIGURES
    selection = Selection.of(results, period, most, by_figures=not (point or polygon))
    campaign = results.campaign(
        selection.ids, files=["m3c2.tif"] if point else (), include_unusable=period.include_unusable
    )
    rain, temperatures = rain or results.rain(campaign), results.temperatures(campaign)
    with objections(results.scratch):
        rows = surface.change_series(
            campaign, point=point, polygon=polygon, rain=rain, temperatures=temperatures
        )
    return Series(selection, campaign, rain, rows)


def series_for_storms(
    results: Results, period: Period, polygon: surface.Polygon | None, rain: surface.Rain | None
) -> Series:
    """A storm counts even if no epoch is near it."""
    rain = rain or rain_of(results.session, results.rig, *bounds(results, period))
    return series(results, period, polygon=polygon, rain=rain)


def precision(
    results: Results, period: Period, polygon: surface.Polygon | None
) -> tuple[Selection, Sequence[surface.ZonePrecision]]:
    selection = Selection.of(results, period, MOST_BY_COARSE_MAP, only_measured=True)
    campaign = results.campaign(
        selection.ids,
        whole=True,
        files=["precision.tif", "m3c2.tif"],
        include_unusable=period.include_unusable,
    )
    return selection, surface.precision_series(campaign, {"polygon": polygon} if polygon else None)


def roughness(results: Results, epoch: Epoch, polygon: surface.Polygon | None) -> surface.Roughness:
    """That of the whole region is kept, since it takes seconds."""
    direction = results.settings.tillage_direction_deg

    def make() -> bytes:
        dem = surface.read_raster(
            results.folder(results.measured(epoch.id).result_key, ["dem.tif"]) / "dem.tif"
        )
        with objections(results.scratch):
            return _ROUGHNESS.dump_json(
                surface.measure_roughness(dem, tillage_direction_deg=direction, polygon=polygon)
            )

    key = f"{epoch.result_key}/roughness-1/{json.dumps(direction)}.json"
    return _ROUGHNESS.validate_json(
        make() if polygon or not epoch.result_key else made_once(results.store, key, make)
    )


def roughness_series(
    results: Results, period: Period
) -> tuple[Selection, list[tuple[Epoch, surface.Roughness]]]:
    selection = Selection.of(results, period, MOST_BY_ROUGHNESS, only_measured=True)
    epochs = (results.measured(key) for key in selection.ids)
    return selection, [(epoch, roughness(results, epoch, None)) for epoch in epochs]
