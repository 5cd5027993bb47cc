/* A DHT11 or DHT22 with the data sheets' typical timing. */
#include <string.h>

#include "bench.h"

enum { TURN_US = 30, GREETING_US = 80, GAP_US = 50, ZERO_US = 27, ONE_US = 70 };

static uint8_t answer[5];
static cycle_t least_start = NEVER, pulled = NEVER, released = NEVER;

void dht_answer_with(int start_us, const uint8_t *bytes) {
  least_start = start_us * US;
  memcpy(answer, bytes, sizeof answer);
}

void dht_pulled_low(bool low) {
  if (low && pulled == NEVER) {
    pulled = avr->cycle;
  } else if (!low && pulled != NEVER) {
    released = avr->cycle - pulled >= least_start ? avr->cycle : NEVER;
    pulled = NEVER;
  }
}

bool dht_level(void) {
  if (released == NEVER) return true;
  int64_t us = (avr->cycle - released) / US;
  if ((us -= TURN_US) < 0) return true;
  if ((us -= GREETING_US) < 0) return false;
  if ((us -= GREETING_US) < 0) return true;
  for (int i = 0; i < 40; i++) {
    if ((us -= GAP_US) < 0) return false;
    if ((us -= answer[i / 8] << i % 8 & 0x80 ? ONE_US : ZERO_US) < 0) return true;
  }
  return us >= GAP_US;
}
