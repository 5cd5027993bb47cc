// What is the same for both sketches on every board.
#pragma once
#include <Arduino.h>

// A 32U4 talks over its own USB, unless RW_UART moves the port to pins 0 and 1.
#if defined(USBCON) && defined(RW_UART)
#define PORT Serial1
#else
#define PORT Serial
#endif

// Within 0.2 % at both 8 and 16 MHz.
constexpr uint32_t BAUD = 38400;
constexpr uint8_t RELAY_PIN = 7;
// As long as a deliberate press of the release, with room for the relay's own travel.
constexpr uint16_t PULSE_MS = 500;
constexpr uint32_t DAY = 86400;
constexpr uint16_t MINUTES_A_DAY = 1440;
// A daily shot that a reset or a step of the clock passed over is still taken this much later.
constexpr uint8_t DAILY_GRACE = 120;

// MCUSR as it was at the start. Zero where the bootloader has cleared it.
uint8_t resetFlags();

// Seconds since the clock last showed this minute of the day.
inline uint32_t sinceMinute(uint32_t clock, uint16_t minute) {
  return (clock + DAY - minute * 60UL) % DAY;
}

// Timer 0, as the Arduino core sets it up. So millis() stands still during long sleeps.
inline void runMilliseconds() { TCCR0B = _BV(CS01) | _BV(CS00); }
inline void stopMilliseconds() { TCCR0B = 0; }

// The core starts the other timers for analogWrite(), which neither sketch uses.
void stopOtherTimers();

// Sleeps until an interrupt, with timers and serial port running. Interrupts are on afterwards.
void idle();

// Like delay(), but asleep.
void nap(uint16_t ms);
