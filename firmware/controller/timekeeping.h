// Uptime, counted in whole seconds so that it never wraps, and the time of day.
#pragma once
#include <stdint.h>

namespace timekeeping {

void begin();
uint32_t uptime();
uint32_t now();  // Unix seconds, or the uptime while the clock is not set.
bool isSet();
bool rtcAnswers();
void set(uint32_t seconds);
void followRtc();

}  // namespace timekeeping
