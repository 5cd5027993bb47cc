#include "dht.h"

#include "settings.h"

// A DHT11 needs at least 18 ms, and a DHT22 allows at most 20.
constexpr uint8_t START_MS = 19;
// From one falling edge to the next takes about 77 us for a zero and 120 us for a one.
constexpr uint8_t ONE_FROM_US = 100;
// At least 300 us of polling, where no level lasts over 100.
constexpr uint16_t MOST_POLLS = F_CPU / 20000;
// A DHT22's first byte is at most 3 (100.0 %). A DHT11's is whole per cent, and at least 5.
constexpr uint8_t DHT22_FIRST_BYTE = 3;

static bool awaitFall() {
  const volatile uint8_t *const input = portInputRegister(digitalPinToPort(DHT_PIN));
  const uint8_t bit = digitalPinToBitMask(DHT_PIN);
  uint16_t polls = MOST_POLLS;
  while (!(*input & bit)) {
    if (!--polls) return false;
  }
  polls = MOST_POLLS;
  while (*input & bit) {
    if (!--polls) return false;
  }
  return true;
}

// Interrupts stay on, since tips matter more. A reading that one of them spoils fails its checksum.
static bool receive(uint8_t (&bytes)[5]) {
  digitalWrite(DHT_PIN, LOW);
  pinMode(DHT_PIN, OUTPUT);
  delay(START_MS);
  pinMode(DHT_PIN, INPUT_PULLUP);
  // If the sensor's greeting has begun already, this waits for its end; if not, for its start and its end.
  delayMicroseconds(55);
  if (digitalRead(DHT_PIN) == HIGH && !awaitFall()) return false;
  if (!awaitFall()) return false;
  uint16_t before = micros();
  for (uint8_t i = 0; i < 40; i++) {
    if (!awaitFall()) return false;
    const uint16_t now = micros();
    bytes[i / 8] = bytes[i / 8] << 1 | (now - before >= ONE_FROM_US);
    before = now;
  }
  return uint8_t(bytes[0] + bytes[1] + bytes[2] + bytes[3]) == bytes[4];
}

bool readDht(Air &air) {
  uint8_t bytes[5] = {};
  if (!receive(bytes)) return false;
  if (bytes[0] > DHT22_FIRST_BYTE) {
    const int16_t size = bytes[2] * 10 + (bytes[3] & 0x0F);
    air = {int16_t(bytes[3] & 0x80 ? -size : size), uint16_t(bytes[0] * 10 + bytes[1])};
  } else {
    // Frost comes as sign and size, or from some makers as two's complement, which sets the next bit too.
    const uint16_t raw = word(bytes[2], bytes[3]);
    air = {int16_t((raw & 0xC000) == 0x8000 ? -(raw & 0x7FFF) : raw), word(bytes[0], bytes[1])};
  }
  return true;
}
