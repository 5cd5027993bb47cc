#include "timekeeping.h"

#include <rw_board.h>
#include <rw_rtc.h>
#include <util/atomic.h>

static volatile uint32_t elapsed;

ISR(TIMER1_COMPA_vect) { elapsed++; }

namespace timekeeping {

static uint32_t bootTime;  // Zero while the clock is not set.
static bool answered;

void begin() {
  stopOtherTimers();
  TCCR1A = 0;
  TCNT1 = 0;
  OCR1A = F_CPU / 256 - 1;
  TCCR1B = _BV(WGM12) | _BV(CS12);
  TIFR1 = _BV(OCF1A);
  TIMSK1 = _BV(OCIE1A);
  rtc::begin();
  followRtc();
}

uint32_t uptime() {
  uint32_t seconds;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { seconds = elapsed; }
  return seconds;
}

uint32_t now() { return bootTime + uptime(); }
bool isSet() { return bootTime != 0; }
bool rtcAnswers() { return answered; }

void set(uint32_t seconds) {
  bootTime = seconds - uptime();
  answered = rtc::write(seconds);
}

// If the RTC fails, the time runs on by the board's own oscillator.
void followRtc() {
  uint32_t seconds;
  const rtc::State state = rtc::read(seconds);
  answered = state != rtc::ABSENT;
  if (state == rtc::SET) bootTime = seconds - uptime();
}

}  // namespace timekeeping
