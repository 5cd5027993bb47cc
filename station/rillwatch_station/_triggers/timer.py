"""The controller's rules for firing, for a rig with no relay, where the agent fires over USB."""

from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from rillwatch_protocol import Schedule
from rillwatch_station._spool import Spool

# With no controller to stand in, a daily shot is still taken when the Pi comes back this much later.
_DAILY_GRACE_S = 3 * 3600
# An older tip was counted while the Pi was down, and it is too late to photograph it.
_STALE_TIP_S = 300


@dataclass
class _State:
    tips: int = 0
    last_tip: float | None = None
    last_shot: float | None = None
    last_daily: float | None = None
    is_rain_due: bool = False


class Timer:
    def __init__(self, spool: Spool, zone: ZoneInfo) -> None:
        self._db = spool.db
        self._zone = zone

    def tip(self, time: float, now: float, schedule: Schedule) -> None:
        state = self._state()
        state.tips, state.last_tip = state.tips + 1, time
        is_rested = state.last_shot is None or abs(now - state.last_shot) >= schedule.least_interval_s
        if 0 < schedule.every_tips <= state.tips and is_rested and now - time < _STALE_TIP_S:
            state.is_rain_due = True
        self._db.note("timer", asdict(state))

    def take(self, now: float, schedule: Schedule) -> tuple[str, ...]:
        """The reasons to fire now, the weightiest first. Each is given once."""
        state = self._state()
        reasons = []
        if state.last_daily is None or state.last_daily > now + _DAILY_GRACE_S:
            state.last_daily = now
        if (daily := self._latest_daily(now, schedule)) > state.last_daily:
            state.last_daily = daily
            reasons += ["daily"] if now - daily < _DAILY_GRACE_S else []
        if schedule.after_rain_s and state.last_tip and now - state.last_tip >= schedule.after_rain_s:
            state.last_tip, state.tips = None, 0
            reasons.append("after rain")
        if state.is_rain_due:
            state.is_rain_due, state.tips = False, 0
            reasons.append("tips")
        if reasons:
            state.last_shot = now
        self._db.note("timer", asdict(state))
        return tuple(reasons)

    def _state(self) -> _State:
        return _State(**self._db.recall("timer", {}))

    def _latest_daily(self, now: float, schedule: Schedule) -> float:
        today = datetime.fromtimestamp(now, self._zone).date()
        days = today - timedelta(days=1), today
        times = (datetime.combine(day, one, self._zone).timestamp() for day in days for one in schedule.daily)
        return max((time for time in times if time <= now), default=0.0)
