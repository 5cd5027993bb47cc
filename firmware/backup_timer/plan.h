// What the backup timer keeps in EEPROM. One write a day lasts for centuries.
#pragma once
#include <rw_mirror.h>

struct Plan {
  uint16_t minute;    // After midnight UTC.
  uint32_t lastShot;  // The time for which it was due.
};

// Not on the hour, where the rig's own daily shot usually is.
constexpr uint16_t DEFAULT_MINUTE = 9 * 60 + 10;

using StoredPlan = Mirror<Plan, 0, 1>;
