#include "camera_power.h"

#include "settings.h"
#include "timekeeping.h"

namespace camera_power {

static uint32_t offUntil[CAMERA_CHANNELS];
static uint8_t off;

void begin() {
  for (uint8_t pin : CAMERA_PINS) pinMode(pin, OUTPUT);
}

void cut(uint8_t channel, uint16_t seconds) {
  offUntil[channel] = timekeeping::uptime() + seconds + 1;  // One more, since this second is partly gone.
  bitWrite(off, channel, seconds != 0);
  digitalWrite(CAMERA_PINS[channel], seconds != 0);
}

void restoreDue() {
  for (uint8_t channel = 0; off >> channel; channel++) {
    if (bitRead(off, channel) && timekeeping::uptime() >= offUntil[channel]) cut(channel, 0);
  }
}

uint8_t offBits() { return off; }

}  // namespace camera_power
