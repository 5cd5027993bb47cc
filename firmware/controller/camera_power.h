// Each camera's supply. A cut always ends by itself, so a dead Pi cannot leave a camera off.
#pragma once
#include <stdint.h>

namespace camera_power {

void begin();
void cut(uint8_t channel, uint16_t seconds);  // Zero seconds switches it on.
void restoreDue();
uint8_t offBits();

}  // namespace camera_power
