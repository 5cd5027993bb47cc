#include "rw_rtc.h"

#include <Arduino.h>
#include <Wire.h>
#include <time.h>

namespace rtc {

constexpr uint8_t ADDRESS = 0x68;
constexpr uint8_t TIME_REGISTER = 0x00;
constexpr uint8_t STATUS_REGISTER = 0x0F;
constexpr uint8_t OSCILLATOR_STOPPED = 0x80;
// Without a limit, Wire waits for ever on a wet or broken bus.
constexpr uint32_t BUS_TIMEOUT_US = 25000;

static uint8_t fromBcd(uint8_t bcd) { return (bcd >> 4) * 10 + (bcd & 0x0F); }
static uint8_t toBcd(uint8_t value) { return (value / 10) << 4 | value % 10; }

static bool fetch(uint8_t first, uint8_t *bytes, uint8_t count) {
  Wire.beginTransmission(ADDRESS);
  Wire.write(first);
  if (Wire.endTransmission() != 0 || Wire.requestFrom(ADDRESS, count) != count) return false;
  while (count--) *bytes++ = Wire.read();
  return true;
}

static bool store(uint8_t first, const uint8_t *bytes, uint8_t count) {
  Wire.beginTransmission(ADDRESS);
  Wire.write(first);
  Wire.write(bytes, count);
  return Wire.endTransmission() == 0;
}

void begin() {
  // A reset in mid-read leaves the DS3231 holding SDA low until the rest of its byte is clocked out.
  pinMode(SDA, INPUT_PULLUP);
  for (uint8_t bit = 0; bit < 9 && !digitalRead(SDA); bit++) {
    pinMode(SCL, OUTPUT);
    delayMicroseconds(10);
    pinMode(SCL, INPUT);
    delayMicroseconds(10);
  }
  Wire.begin();
  Wire.setWireTimeout(BUS_TIMEOUT_US, true);
}

State read(uint32_t &seconds) {
  uint8_t bytes[7], status;
  if (!fetch(TIME_REGISTER, bytes, sizeof bytes) || !fetch(STATUS_REGISTER, &status, 1)) return ABSENT;
  struct tm time = {};
  time.tm_sec = fromBcd(bytes[0]);
  time.tm_min = fromBcd(bytes[1]);
  time.tm_hour = fromBcd(bytes[2]);
  time.tm_mday = fromBcd(bytes[4]);
  time.tm_mon = fromBcd(bytes[5] & 0x1F) - 1;
  time.tm_year = fromBcd(bytes[6]) + 100;
  const bool sound = uint8_t(time.tm_sec) < 60 && uint8_t(time.tm_min) < 60 && uint8_t(time.tm_hour) < 24 &&
                     uint8_t(time.tm_mday - 1) < 31 && uint8_t(time.tm_mon) < 12 && time.tm_year < 200;
  if (!sound) return ABSENT;
  seconds = mk_gmtime(&time) + UNIX_OFFSET;
  return status & OSCILLATOR_STOPPED ? UNSET : SET;
}

bool write(uint32_t seconds) {
  const time_t since2000 = seconds - UNIX_OFFSET;
  struct tm time;
  gmtime_r(&since2000, &time);
  const uint8_t bytes[] = {toBcd(time.tm_sec),  toBcd(time.tm_min),     toBcd(time.tm_hour),
                           toBcd(time.tm_wday + 1), toBcd(time.tm_mday), toBcd(time.tm_mon + 1),
                           toBcd(time.tm_year - 100)};
  const uint8_t running = 0;
  return store(TIME_REGISTER, bytes, sizeof bytes) && store(STATUS_REGISTER, &running, 1);
}

}  // namespace rtc
