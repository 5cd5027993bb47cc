// The analogue inputs. The converter is on only while it is used.
#pragma once
#include <stdint.h>

namespace sensors {

void begin();
uint32_t batteryMv();
uint32_t panelMv();
uint32_t soilMv();
// A number that differs from board to board, from the converter's noise.
uint32_t noise();

}  // namespace sensors
