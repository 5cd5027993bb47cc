// Decides when to fire. The station's model_triggers.py has the same rules.
#pragma once
#include "storage.h"

namespace triggers {

// Loads the schedule, and picks up a storm or a daily shot from the log where a reset cut it off.
void begin();
void setSchedule(const Schedule &schedule);
void tip();
void command();
// False if a shot is waiting or under way. Zero seconds ends a hold.
bool hold(uint8_t seconds);
// The reasons for which to fire now, as bits, or zero.
uint8_t take();

}  // namespace triggers
