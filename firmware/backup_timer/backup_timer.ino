// The backup timer in a camera's housing: one shot a day by its own clock, even if the rig's trigger is
// dead. After Grothum and others' time-lapse rigs. See docs/controller.md.
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <rw_board.h>
#include <rw_rtc.h>

#include "console.h"
#include "plan.h"

// After a reset, and after each typed line, it listens this long before it starts to sleep.
constexpr uint32_t LISTEN_MS = 120000;
// The long sleep, with room for the watchdog's inexact oscillator.
constexpr uint8_t LONG_SLEEP_AT_MOST = 10;

static Plan plan = {DEFAULT_MINUTE, 0};
static bool listening = true;
static uint32_t lastTyped;

EMPTY_INTERRUPT(WDT_vect);

// Returns the seconds until the next shot.
static uint32_t fireIfDue() {
  uint32_t clock;
  // A clock that has lost the time still counts days: a shot at a wrong hour is better than none.
  if (rtc::read(clock) == rtc::ABSENT) return DAY;
  const uint32_t late = sinceMinute(clock, plan.minute);
  if (late < DAILY_GRACE && plan.lastShot != clock - late) {
    plan.lastShot = clock - late;
    StoredPlan::save(plan);  // First, so that a reset by the relay's current does not fire again.
    digitalWrite(RELAY_PIN, HIGH);
    nap(PULSE_MS);
    digitalWrite(RELAY_PIN, LOW);
  }
  return DAY - late;
}

static void stopListening() {
  listening = false;
  PORT.end();
#if defined(USBCON)
  UDIEN = 0;
  UDCON |= _BV(DETACH);
  USBCON |= _BV(FRZCLK);
  PLLCSR &= ~_BV(PLLE);
#endif
}

// The watchdog's first timeout wakes the chip. Unless this is called again, its second resets it.
static void powerDown(uint8_t timeout) {
  wdt_enable(timeout);
  WDTCSR |= _BV(WDIE);
  wdt_reset();  // simavr takes up a new timeout only here.
  set_sleep_mode(SLEEP_MODE_PWR_DOWN);
  stopMilliseconds();
  while (WDTCSR & _BV(WDIE)) sleep_mode();
  runMilliseconds();
  wdt_enable(WDTO_8S);
}

void setup() {
  wdt_enable(WDTO_8S);
  pinMode(RELAY_PIN, OUTPUT);
  stopOtherTimers();
  ADCSRA &= ~_BV(ADEN);
  PORT.begin(BAUD);
  rtc::begin();
  StoredPlan::load(plan);
}

void loop() {
  wdt_reset();
  const uint32_t untilShot = fireIfDue();
  if (!listening) {
    powerDown(untilShot > LONG_SLEEP_AT_MOST ? WDTO_8S : WDTO_1S);
    return;
  }
  if (serveConsole(plan)) lastTyped = millis();
  nap(500);
  if (millis() - lastTyped > LISTEN_MS) stopListening();
}
