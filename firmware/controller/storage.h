// The layout of the 1024 bytes of EEPROM. A change of any of it needs a new FORMAT, and code to read the old.
#pragma once
#include <avr/io.h>
#include <rw_mirror.h>

constexpr uint8_t FORMAT = 1;
constexpr uint8_t MOST_DAILY_TIMES = 8;

struct Schedule {
  uint16_t everyTips, leastInterval, afterRain;
  uint8_t dailyCount;
  uint16_t daily[MOST_DAILY_TIMES];  // Minutes after midnight UTC.
};

// The totals before the first slot of the ring's present lap.
struct LapStart {
  uint32_t log;
  uint16_t lap;
  uint32_t tips;
  uint16_t boots;
};

struct Slot {
  uint32_t time;
  uint8_t check;
  uint8_t tag;  // From the top: lap parity (1 bit), clock set (1), kind (2), detail (4).
};

using StoredSchedule = Mirror<Schedule, 0, FORMAT>;
using StoredLapStart = Mirror<LapStart, StoredSchedule::END, FORMAT>;
constexpr uint16_t RING = StoredLapStart::END;
constexpr uint8_t SLOTS = 156;

static_assert(RING + SLOTS * sizeof(Slot) <= E2END + 1, "the ring does not fit the EEPROM");
