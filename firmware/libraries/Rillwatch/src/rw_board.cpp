#include "rw_board.h"

#include <avr/sleep.h>
#include <avr/wdt.h>

static uint8_t flags __attribute__((section(".noinit")));

// Runs before main(): a watchdog that has bitten stays on at 15 ms, which the start-up would not outrun.
static void __attribute__((naked, used, section(".init3"))) takeResetFlags() {
  flags = MCUSR;
  MCUSR = 0;
  wdt_disable();
}

uint8_t resetFlags() { return flags & 0x0F; }

void stopOtherTimers() {
#if defined(TCCR2B)
  TCCR2B = 0;
#else
  TCCR3B = 0;
  TCCR4B = 0;
#endif
  TCCR1B = 0;
}

void idle() {
  set_sleep_mode(SLEEP_MODE_IDLE);
  sleep_enable();
  sei();  // The next instruction still runs first, so a caller's check under cli() cannot go stale.
  sleep_cpu();
  sleep_disable();
}

void nap(uint16_t ms) {
  const uint32_t start = millis();
  while (millis() - start < ms) idle();
}
