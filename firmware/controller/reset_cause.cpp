#include "reset_cause.h"

#include <avr/wdt.h>
#include <rw_board.h>

#include "timekeeping.h"

// The watchdog's 8 s, its oscillator's tolerance, and a clock of whole seconds.
constexpr uint8_t BRIEF = 10;
constexpr uint32_t RUNNING = 0x52574F4B, STUCK = 0x52575744;

static volatile struct {
  uint32_t state;
  uint32_t clock;  // Zero if it was not set.
} trace __attribute__((section(".noinit")));

// The first timeout only comes here. The second resets the board.
ISR(WDT_vect) {
  if (trace.state == RUNNING) trace.state = STUCK;
}

namespace reset_cause {

void startWatchdog() {
  wdt_enable(WDTO_4S);
  WDTCSR |= _BV(WDIE);
}

uint8_t find() {
  const uint8_t flags = resetFlags();
  if (flags & (_BV(PORF) | _BV(BORF))) return flags;
  if (trace.state != RUNNING && trace.state != STUCK) return flags ? flags : _BV(PORF);
  const bool stuck = trace.state == STUCK;
  if (!trace.clock || !timekeeping::isSet()) return stuck ? _BV(WDRF) : flags;
  // RAM also outlasts hours of a supply too low to run on, and of a reset pin held down.
  const uint32_t away = timekeeping::now() - trace.clock;
  if (away + 1 > BRIEF + 1) return 0;  // The RTC may also be a second behind the board's own count.
  if (flags) return flags;
  return stuck ? _BV(WDRF) : _BV(EXTRF);
}

void alive() {
  wdt_reset();
  WDTCSR |= _BV(WDIE);
  trace.clock = timekeeping::isSet() ? timekeeping::now() : 0;
  trace.state = RUNNING;
}

}  // namespace reset_cause
