// The DS3231 real-time clock, in Unix seconds.
#pragma once
#include <stdint.h>

namespace rtc {

enum State : uint8_t {
  ABSENT,
  UNSET,  // It runs, but has stood still since it was last set.
  SET,
};

// The years 2000 to 2099.
constexpr uint32_t EARLIEST = 946684800UL;
constexpr uint32_t LATEST = 4102444799UL;

void begin();
State read(uint32_t &seconds);
bool write(uint32_t seconds);

}  // namespace rtc
