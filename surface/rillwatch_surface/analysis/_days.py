"""How often a rig measured, and why it did not: Table 1 of Grothum and others."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from itertools import groupby

from rillwatch_surface.analysis._campaign import Campaign
from rillwatch_surface.model import EpochResult

_GRAVEST_FLAGS = ("excluded", "frost", "swelling", "tillage", "control", "cover", "rain")  # before any other
_WHOLE_RIG_PHOTOS = 3  # with fewer, it is cameras that are missing
_LONG_GAP_DAYS = 30  # a rig that is broken for this long is not surveying
_BROKEN, _UNUSABLE, _DEFECTIVE = "rig broken", "photos unusable", "surface unusable"
_USABLE, _LEFT_OUT, _PENDING = "usable", "left out", "not yet measured"
_WORST_FIRST = (_BROKEN, _UNUSABLE, _PENDING, _DEFECTIVE, _LEFT_OUT, _USABLE)


@dataclass(frozen=True, kw_only=True)
class UsableDays:
    """Days from the first epoch to the last, within the filters' dates and months.

    `lost` counts each other day once: by its last measured epoch's gravest flag, by its last status, or as
    `no photos`. `causes` counts the same days as `rig broken`, `photos unusable`, `surface unusable`,
    `left out` by a filter, or `not yet measured`. `survey_days` are without the times in which the rig was
    broken for 30 days or more. `measured_share` of those gave a surface, and `defective_share` of these
    gave none that is usable.
    """

    days: int
    usable: int
    share: float | None
    lost: Mapping[str, int]
    causes: Mapping[str, int] = field(default_factory=dict)
    survey_days: int = 0
    measured_share: float | None = None
    defective_share: float | None = None


def cause_of_loss(status: str, photos: int) -> str:
    """Why an epoch with this status and so many photos is not usable, as `UsableDays.causes` has it."""
    if status == "ok":
        return _DEFECTIVE
    return _BROKEN if not photos or (status == "too few images" and photos < _WHOLE_RIG_PHOTOS) else _UNUSABLE


def _outcome(campaign: Campaign, epoch: EpochResult) -> tuple[str, str]:
    """Its cause, and its status or flag."""
    if epoch.status != "ok":
        return cause_of_loss(epoch.status, len(epoch.images)), epoch.status
    if not epoch.usable:
        return _DEFECTIVE, next(
            (one for one in (*_GRAVEST_FLAGS, *epoch.flags) if one in epoch.flags), "not usable"
        )
    if not campaign.admits(epoch):
        return _LEFT_OUT, next(
            (flag for flag in epoch.flags if flag in campaign.filters.without), "not daily"
        )
    return _USABLE, "ok"


def usable_days(campaign: Campaign) -> UsableDays:
    """A day in the site's zone is usable if any of its epochs is, and passes the filters."""
    filters, zone = campaign.filters, campaign.timezone
    outcomes = [(campaign.local(epoch.time), _outcome(campaign, epoch)) for epoch in campaign.epochs]
    outcomes += [(campaign.local(moment), (_PENDING, _PENDING)) for moment in campaign.pending]
    ranked = sorted(outcomes, key=lambda one: _WORST_FIRST.index(one[1][0]))
    best = {moment.date(): outcome for moment, outcome in ranked if filters.covers(moment)}
    ends = [moment.toordinal() for moment, _ in outcomes]
    every = map(date.fromordinal, range(min(ends), max(ends) + 1) if ends else ())
    whole = replace(filters, months=())  # a day that a date cuts has photos, or is not judged

    def is_judged(day: date) -> bool:
        start = datetime.combine(day, time(), zone)
        return filters.covers(start) and whole.covers(start + timedelta(days=1, microseconds=-1))

    days = [best.get(day, (_BROKEN, "no photos")) for day in every if day in best or is_judged(day)]
    causes = Counter(cause for cause, _ in days)
    outages = (len([*run]) for cause, run in groupby(cause for cause, _ in days) if cause == _BROKEN)
    survey_days = len(days) - sum(length for length in outages if length >= _LONG_GAP_DAYS)
    usable = causes.pop(_USABLE, 0)
    measured = usable + causes[_DEFECTIVE] + causes[_LEFT_OUT]
    return UsableDays(
        days=len(days),
        usable=usable,
        share=usable / len(days) if days else None,
        lost=dict(Counter(what for cause, what in days if cause != _USABLE)),
        causes=dict(causes),
        survey_days=survey_days,
        measured_share=measured / survey_days if survey_days else None,
        defective_share=causes[_DEFECTIVE] / measured if measured else None,
    )
