// The watchdog, and why the board started.
//
// Bootloaders clear MCUSR before a sketch can read it. So the sketch leaves a trace in RAM that the start-up
// does not touch, and that lasts for as long as the supply does.
#pragma once
#include <stdint.h>

namespace reset_cause {

void startWatchdog();

// MCUSR's bits, or 0 if unknown. "Watchdog" and "reset pin" promise that the board was away for ten seconds
// at most. Call it once the clock is read, and before alive().
uint8_t find();

// Call every second. After 8 s without, the board resets.
void alive();

}  // namespace reset_cause
