"""Two epochs of a campaign, and all that is asked of the change between them."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import hypot

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.analysis._budget import Budget, UnseenError, as_soil_loss, cells_of, measure_budget
from rillwatch_surface.analysis._campaign import Campaign, flags_of, period_of, provenance
from rillwatch_surface.analysis._estimate import NO_CHANGE, Estimate
from rillwatch_surface.analysis._filters import STALE, TIME_UNCERTAIN
from rillwatch_surface.analysis._rills import RillNetwork, find_rills
from rillwatch_surface.change import Difference
from rillwatch_surface.change._difference import Z_95, mismatch, subtract
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult


def stated_change(epoch: EpochResult) -> Estimate | None:
    """The region's mean change as the epoch's own figures give it."""
    if epoch.is_reference:
        return NO_CHANGE
    if epoch.mean_change is None or epoch.mean_change_95 is None:
        return None
    return Estimate.around(epoch.mean_change, epoch.mean_change_95)


@dataclass(frozen=True)
class Pair:
    """The change from `earlier` to `later`. `choose_pair` makes one."""

    campaign: Campaign
    earlier: EpochResult
    later: EpochResult

    @property
    def flags(self) -> tuple[str, ...]:
        """Those of both epochs."""
        return flags_of(self.earlier, self.later)

    @property
    def usable(self) -> bool:
        return self.earlier.usable and self.later.usable

    @property
    def tilled(self) -> bool:
        """Whether a tillage was entered between the two, so that their difference is not erosion."""
        return self.campaign.settings.period(self.earlier.time) != self.campaign.settings.period(
            self.later.time
        )

    @property
    def bulk_density(self) -> float | None:
        """In t/m³: that of the later epoch's date, as in its own `soil_loss`."""
        return self.campaign.settings_at(self.later.time).bulk_density

    @property
    def provenance(self) -> dict[str, str]:
        """The campaign's, with the two times and what is amiss with the epochs."""
        facts = {"earlier": self.earlier.time.isoformat(), "later": self.later.time.isoformat()}
        if self.flags or not self.usable:
            facts |= {"flags": " ".join(self.flags), "usable": str(self.usable).lower()}
        return provenance(self.campaign) | facts | ({"tilled_between": "true"} if self.tilled else {})

    @cached_property
    def difference(self) -> Difference:
        """The DEM of difference. Raises `InputError` if the two are not of one plot on one grid."""
        first, last = sorted((self.earlier.time, self.later.time))
        for epoch in self.campaign.measured:
            # One that is not usable starts no period, and stands in a frame of its own.
            is_between = first < epoch.time <= last and (epoch.usable or epoch.time == last)
            if epoch.new_period and (is_between or (epoch.time == first and not epoch.usable)):
                when = f"{self.campaign.local(epoch.time):%Y-%m-%d %H:%M}"
                raise InputError(
                    self.campaign.settings.name,
                    f"nothing links the epoch of {when} to those before it. {epoch.new_period}",
                )
        folders = self.campaign.file(self.earlier, "dem").parent, self.campaign.file(self.later, "dem").parent
        before, after = map(self.campaign._heights, folders)
        if why := mismatch(before, after, None if self.tilled else folders):
            times = " and ".join(
                f"{self.campaign.local(one.time):%Y-%m-%d %H:%M}" for one in (self.earlier, self.later)
            )
            why = "are being measured again. Try when that is done" if STALE in self.flags else why
            raise InputError(self.campaign.settings.name, f"the epochs of {times} {why}")
        return subtract(before, after)

    def soil_loss(self, change: Estimate | None) -> Estimate | None:
        """A mean change between the two in t/ha, positive for a loss. None without a bulk density."""
        return as_soil_loss(change, self.bulk_density)

    def budget(
        self, *, polygon: Polygon | None = None, confidence: float = 0.95, bulk_density: float | None = None
    ) -> Budget:
        """`measure_budget`, with the site's bulk density unless one is given."""
        density = bulk_density or self.bulk_density
        return measure_budget(self.difference, polygon=polygon, confidence=confidence, bulk_density=density)

    def rills(
        self, *, polygon: Polygon | None = None, bulk_density: float | None = None, **least: float
    ) -> RillNetwork:
        """`find_rills` with its `least_depth` and `least_length`, and likewise the site's bulk density."""
        density = bulk_density or self.bulk_density
        return find_rills(self.difference, polygon=polygon, bulk_density=density, **least)

    def mean_change(self, polygon: Polygon | None = None, *, from_maps: bool = False) -> Estimate | None:
        """In metres, or None if no ground was seen or the two must be measured again first.

        Within one period, the region's is the difference of the epochs' own figures. Both hold the error of
        the reference, so that interval errs on the wide side. All else is measured on the maps.
        """
        if not (polygon or from_maps) and period_of(self.earlier) == period_of(self.later):
            a, b = stated_change(self.earlier), stated_change(self.later)
            ages = {STALE in one.flags for one in (self.earlier, self.later) if not one.is_reference}
            if a and b and len(ages) < 2:
                return Estimate.around(b.value - a.value, hypot(a.half_width, b.half_width))
            return None
        try:
            change = self.difference
        except InputError:
            if STALE in self.flags:
                return None
            raise
        with suppress(UnseenError):
            mean, sigma = change.mean_with_sigma(cells_of(change, polygon)[0])
            return Estimate.around(mean, Z_95 * sigma)
        return None


def choose_pair(
    campaign: Campaign, earlier: EpochResult | None = None, later: EpochResult | None = None
) -> Pair:
    """By default the latest analysed epoch that has an earlier one in its period, and its reference.

    If that is not earlier, or is filtered out, the period's first analysed epoch stands in.
    Raises `InputError` if there is no such pair, or if `earlier` is not the earlier.
    """
    name, firsts = campaign.settings.name, dict[datetime, EpochResult]()
    changed = [epoch for epoch in campaign.with_maps.analysed if stated_change(epoch)]
    for epoch in changed:
        firsts.setdefault(period_of(epoch), epoch)

    def partner(epoch: EpochResult) -> EpochResult | None:
        reference = campaign.reference_of(epoch)
        first = reference if campaign.admits(reference) and reference.time < epoch.time else None
        first = first or firsts.get(period_of(epoch))
        return first if first and first.time < epoch.time else None

    later = later or next((one for one in reversed(changed) if earlier or partner(one)), None)
    if later is None:
        which = "pass the filters" if campaign.filters.summary else "have been measured yet"
        raise InputError(name, f"too few usable epochs {which}")
    if (earlier := earlier or partner(later)) is None:
        if later.reference_time is None:
            what = "is a reference" if later.is_reference else "has no reference"
            cause = f"the epoch of {later.time.isoformat()} {what}, so it needs an earlier one: give "
            raise InputError(name, cause, Parameter("earlier"))
        earlier = campaign.reference_of(later)
        if earlier.time > later.time and TIME_UNCERTAIN not in later.flags:
            earlier, later = later, earlier
    pair = Pair(campaign, earlier, later)
    if earlier.time == later.time:
        raise InputError(name, "choose two different epochs")
    if earlier.time > later.time and TIME_UNCERTAIN not in pair.flags:
        raise InputError(
            name,
            Parameter("earlier"),
            f" is {campaign.local(earlier.time):%Y-%m-%d %H:%M}, which is after ",
            Parameter("later"),
            ". Swap them",
        )
    return pair
