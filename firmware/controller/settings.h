// Pins and thresholds. Times are seconds unless the name says otherwise.
#pragma once
#include <rw_board.h>

constexpr uint8_t DHT_PIN = 4;
constexpr uint8_t REED_PIN = 8;  // Must be on port B, whose pin-change interrupt both chips have.
constexpr uint8_t BATTERY_PIN = A0;
constexpr uint8_t PANEL_PIN = A1;
constexpr uint8_t SOIL_PIN = A2;
constexpr uint8_t SOIL_POWER_PIN = A3;

// High cuts a camera's power, so that a board in reset leaves all cameras on.
constexpr uint8_t CAMERA_CHANNELS = 6;
#if defined(__AVR_ATmega32U4__)
constexpr uint8_t CAMERA_PINS[CAMERA_CHANNELS] = {5, 6, 10, 14, 15, 16};
#else
constexpr uint8_t CAMERA_PINS[CAMERA_CHANNELS] = {5, 6, 10, 11, 12, 3};
#endif

// Measure the board's 5 V pin and enter it here: every voltage is read against it.
constexpr uint16_t SUPPLY_MV = 5000;
// Each divider's upper and lower resistor.
constexpr uint8_t BATTERY_UPPER_KOHM = 100, BATTERY_LOWER_KOHM = 33;
constexpr uint8_t PANEL_UPPER_KOHM = 100, PANEL_LOWER_KOHM = 20;
// The probe is powered only to be read, and its output filter needs this long to settle.
constexpr uint16_t SOIL_WARM_UP_MS = 200;

// Longer than bounce and induced spikes, shorter than the magnet's pass.
constexpr uint8_t STABLE_CLOSED_MS = 10;
// Longer than a period of mains hum, far shorter than a bucket takes to fill.
constexpr uint8_t STABLE_OPEN_MS = 50;
// A closure that the relay's release caused is confirmed within this time.
constexpr uint8_t RELAY_RINGING_MS = 50;

// The cameras need this long to expose and store a picture.
constexpr uint8_t SETTLE = 3;
// Bounds the delay of a shot when the agent dies in the middle of its USB work.
constexpr uint8_t LONGEST_HOLD = 30;
constexpr uint8_t HEARTBEAT = 10;
// Events in one answer to GET: few enough that the loop is soon back at its other work.
constexpr uint8_t BATCH = 8;
