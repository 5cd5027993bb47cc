"""When photos must wait: on a low battery, and when the month's data is spent. Records never do."""

import calendar
import logging
from datetime import datetime
from zoneinfo import ZoneInfo

from rillwatch_protocol import Backlog, LimitSettings, Priority
from rillwatch_station._spool import Spool
from rillwatch_station._spool.files import WaitingFile
from rillwatch_station._spool.spool import MEGABYTE
from rillwatch_station._timekeeper import Timekeeper

log = logging.getLogger(__name__)

# MQTT, TLS, TCP and IP headers, and the acknowledgement that comes back.
_BYTES_PER_MESSAGE = 150
_PACKET_OVERHEAD = 1.05
# The count is written to the memory card only this often; a crash forgets at most this much.
_SAVE_EVERY_BYTES = 256 * 1024
# Telemetry every five minutes and a probe every minute, with their replies.
_HEALTH_BYTES_A_DAY = 1.5 * MEGABYTE
# A battery's voltage rebounds when the load goes, which must not switch the load on again.
_RECOVERY_V = 0.3
# Below this no Pi would be running, so the battery's wire is not connected.
UNWIRED_V = 3.0
# The daily photos of the 23 hours up to the newest.
_A_DAYS_PHOTOS = (
    "SELECT total(size) FROM cards WHERE priority <= ?1 "
    "AND time > (SELECT max(time) FROM cards WHERE priority <= ?1) - 82800"
)


class Rationing:
    def __init__(self, limits: LimitSettings, zone: ZoneInfo, spool: Spool, time: Timekeeper) -> None:
        self.low_battery = False
        self._limits = limits
        self._zone = zone
        self._db = spool.db
        self._time = time
        self._budget = None if limits.monthly_mb is None else int(limits.monthly_mb * MEGABYTE)
        self._month, self._spent = self._db.recall("data", ("", 0))
        self._unsaved = 0
        self._over_budget = False

    def hear_battery(self, volts: float) -> None:
        least = self._limits.low_battery_v + (_RECOVERY_V if self.low_battery else 0)
        self.low_battery = UNWIRED_V < volts < least

    def count(self, payload_bytes: int) -> None:
        self._unsaved += round(payload_bytes * _PACKET_OVERHEAD) + _BYTES_PER_MESSAGE

    def step(self) -> None:
        month = self._month if self._time.source == "none" else f"{self._today():%Y-%m}"
        if month != self._month or self._unsaved > _SAVE_EVERY_BYTES:
            self._month, self._spent = month, self._spent if month == self._month else 0
            self.save()

    def save(self) -> None:
        self._spent, self._unsaved = self._spent + self._unsaved, 0
        self._db.note("data", (self._month, self._spent))

    def allows(self, file: WaitingFile | None) -> bool:
        """Whether this file, the most urgent one, may go now."""
        was_over, self._over_budget = self._over_budget, file is not None and not self._can_afford(file)
        if self._over_budget and not was_over:
            log.warning("Photos wait, so as to stay within monthly_mb.")
        return not self.low_battery and not self._over_budget

    def describe(self, backlog: Backlog) -> Backlog:
        held = "battery" if self.low_battery else "budget" if self._over_budget else None
        spent = self._spent + self._unsaved
        return backlog.model_copy(
            update={"held": held, "month_bytes": spent, "month_budget_bytes": self._budget}
        )

    def _today(self) -> datetime:
        return datetime.fromtimestamp(self._time.now(), self._zone)

    def _can_afford(self, file: WaitingFile) -> bool:
        """Health is provided for to the month's end, and so are daily epochs before any storm is sent."""
        if self._budget is None:
            return True
        today = self._today()
        days = calendar.monthrange(today.year, today.month)[1]
        if file.priority > Priority.DAILY:
            a_day = _HEALTH_BYTES_A_DAY + self._db.value(_A_DAYS_PHOTOS, Priority.DAILY.value)
        else:  # On a plan too small for both, health may overrun it, but must not crowd out every photo.
            a_day = min(_HEALTH_BYTES_A_DAY, self._budget / 10 / days)
        kept_back = a_day * (days - today.day + 1)
        return bool(self._spent + self._unsaved + file.size * _PACKET_OVERHEAD <= self._budget - kept_back)
