"""What is laid over a measured epoch: people's choices, the air's temperature, and the bulk density.

None of these changes a map, so none makes an epoch be measured again.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from operator import itemgetter
from statistics import fmean

from rillwatch_surface.model._events import Event
from rillwatch_surface.model._result import Air, EpochResult, Verdict
from rillwatch_surface.model._site import Site

AIR_SPAN = timedelta(days=3)  # heaved soil takes about this long to sink back
_M2_PER_HECTARE = 10_000
_LATELY, _DAY = timedelta(hours=3), timedelta(days=1)
_LONGEST_PAUSE = timedelta(hours=6)  # a longer one may hide a night's frost
_FROZEN_C = -2.0  # a day's mean at which moist topsoil freezes
_NO_GROUND_FROST_C = 4.0  # on clear nights the ground is up to this much colder than the air


def air_before(time: datetime, temperatures: Sequence[tuple[datetime, float]]) -> Air | None:
    """From readings in °C, in order of time. None if there are none in the day before `time`."""
    first = bisect_left(temperatures, time - AIR_SPAN, key=itemgetter(0))
    known = temperatures[first : bisect_right(temperatures, time, key=itemgetter(0))]
    if not (day := [celsius for when, celsius in known if when >= time - _DAY]):
        return None
    times = [time - AIR_SPAN, *(when for when, _ in known), time]
    is_whole = all(later - earlier <= _LONGEST_PAUSE for earlier, later in pairwise(times))
    return Air(
        latest_c=round(known[-1][1], 1) if known[-1][0] >= time - _LATELY else None,
        day_mean_c=round(fmean(day), 1),
        lowest_c=round(min(celsius for _, celsius in known), 1) if is_whole else None,
    )


def review(result: EpochResult, site: Site, choice: Event | None) -> EpochResult:
    """The result under the site's history. Reviewing it again starts from what the engine said."""
    measured = result.as_measured or Verdict(
        usable=result.usable, flags=result.flags, warnings=result.warnings
    )
    verdict = _in_air(measured, result.air) if result.status == "ok" and result.air else measured
    if choice:
        verdict = _chosen(verdict, choice, result.status == "ok")
    density = site.at(result.time).settings.bulk_density
    mean, half_width = result.mean_change, result.mean_change_95
    return result.model_copy(
        update={
            **dict(verdict),
            "as_measured": None if verdict == measured else measured,
            "soil_loss": None if not density or mean is None else -_M2_PER_HECTARE * density * mean,
            "soil_loss_95": None
            if not density or half_width is None
            else _M2_PER_HECTARE * density * half_width,
        }
    )


def _with(verdict: Verdict, flag: str, sentence: str, usable: bool) -> Verdict:
    flags = tuple(dict.fromkeys((*verdict.flags, flag)))
    return Verdict(usable=usable, flags=flags, warnings=(sentence, *verdict.warnings))


def _in_air(verdict: Verdict, air: Air) -> Verdict:
    if air.day_mean_c <= _FROZEN_C:
        said = f"The air averaged {air.day_mean_c:.1f} °C over the day before, so the soil is frozen."
        return _with(verdict, "frost", said, usable=False)
    if (coldest := min(air.day_mean_c, air.day_mean_c if air.latest_c is None else air.latest_c)) < 0:
        said = f"The air was at {coldest:.1f} °C, so frost may have lifted the soil."
        return _with(verdict, "frost", said, verdict.usable)
    if "frost" in verdict.flags and air.lowest_c is not None and air.lowest_c > _NO_GROUND_FROST_C:
        said = (
            f"The air has not been below {air.lowest_c:.1f} °C for three days, so what looks like frost is "
            "swelling, or a pale crust."
        )
        others = verdict.model_copy(update={"flags": tuple(f for f in verdict.flags if f != "frost")})
        return _with(others, "swelling", said, verdict.usable)
    return verdict


def _chosen(verdict: Verdict, choice: Event, is_measured: bool) -> Verdict:
    why = (f" by {choice.author}" if choice.author else "") + (f": {choice.text}" if choice.text else "")
    if choice.kind == "exclude":
        return _with(verdict, "excluded", f"It was excluded{why.rstrip('.')}.", usable=False)
    if is_measured and not verdict.usable:
        return _with(
            verdict, "included", f"Despite its flags, it was included{why.rstrip('.')}.", usable=True
        )
    return verdict
