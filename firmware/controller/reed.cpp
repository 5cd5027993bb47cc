#include "reed.h"

#include <util/atomic.h>

#include "settings.h"

namespace reed {

constexpr uint16_t TICK_US = 64UL * 256 / (F_CPU / 1000000);
// One more than fits, because the first tick may come at once.
constexpr uint8_t ticksFor(uint8_t ms) { return (ms * 1000UL + TICK_US - 1) / TICK_US + 1; }

static bool closed;
static uint8_t stableTicks;
static volatile uint32_t edges;  // Since the level was last stable.
static volatile uint32_t rejected;
static volatile uint8_t tips[2];  // Those apart from a relay pulse, and those near one.
static volatile bool relayActive;

static void onEdge() {
  if (!edges++) runMilliseconds();
  stableTicks = 0;
}

static void onTick() {
  if (!edges) return;
  const bool level = digitalRead(REED_PIN) == LOW;
  if (++stableTicks < (level ? ticksFor(STABLE_CLOSED_MS) : ticksFor(STABLE_OPEN_MS))) return;
  const bool changed = level != closed;
  if (changed && level) tips[relayActive]++;
  closed = level;
  rejected += edges - changed;
  edges = 0;
}

void begin() {
  pinMode(REED_PIN, INPUT_PULLUP);
  delay(2);  // For the pull-up to charge the cable and its filter.
  // A closure that is already there may have been counted before the reset.
  closed = digitalRead(REED_PIN) == LOW;
  PCMSK0 = digitalPinToBitMask(REED_PIN);
  PCICR |= _BV(PCIE0);
  OCR0A = 128;
  TIMSK0 |= _BV(OCIE0A);
}

bool hasTip() { return tips[0] || tips[1]; }

bool takeTip(bool &nearRelay) {
  if (!hasTip()) return false;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
    nearRelay = tips[1];
    tips[nearRelay]--;
  }
  return true;
}

bool isSettled() { return !edges; }

uint32_t rejectedEdges() {
  uint32_t count;
  ATOMIC_BLOCK(ATOMIC_RESTORESTATE) { count = rejected; }
  return count;
}

void suspectRelay(bool on) { relayActive = on; }

}  // namespace reed

ISR(PCINT0_vect) { reed::onEdge(); }
ISR(TIMER0_COMPA_vect) { reed::onTick(); }
