#include "sensors.h"

#include "settings.h"

namespace sensors {

constexpr uint8_t SAMPLES = 16;

static uint16_t sumOfSamples(uint8_t pin) {
  ADCSRA |= _BV(ADEN);
  analogRead(pin);  // The first still carries charge from the channel before.
  uint16_t sum = 0;
  for (uint8_t i = 0; i < SAMPLES; i++) sum += analogRead(pin);
  ADCSRA &= ~_BV(ADEN);
  return sum;
}

static uint32_t millivolts(uint8_t pin, uint8_t upper = 0, uint8_t lower = 1) {
  // The converter rounds down, which half a step makes up for.
  const uint32_t atPin = uint32_t(sumOfSamples(pin) + SAMPLES / 2) * SUPPLY_MV / (1024UL * SAMPLES);
  return atPin * (upper + lower) / lower;
}

void begin() {
  pinMode(SOIL_POWER_PIN, OUTPUT);
  ADCSRA &= ~_BV(ADEN);
}

uint32_t batteryMv() { return millivolts(BATTERY_PIN, BATTERY_UPPER_KOHM, BATTERY_LOWER_KOHM); }
uint32_t panelMv() { return millivolts(PANEL_PIN, PANEL_UPPER_KOHM, PANEL_LOWER_KOHM); }

uint32_t soilMv() {
  digitalWrite(SOIL_POWER_PIN, HIGH);
  nap(SOIL_WARM_UP_MS);
  const uint32_t mv = millivolts(SOIL_PIN);
  digitalWrite(SOIL_POWER_PIN, LOW);
  return mv;
}

uint32_t noise() {
  uint32_t hash = 2166136261UL;  // FNV-1a.
  for (uint8_t i = 0; i < 9; i++) hash = (hash ^ sumOfSamples(BATTERY_PIN + i % 3)) * 16777619UL;
  return hash;
}

}  // namespace sensors
