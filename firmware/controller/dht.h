// A DHT11 or DHT22, told apart by its answer.
#pragma once
#include <stdint.h>

struct Air {
  int16_t tenthsC;
  uint16_t permille;
};

// Leaves `air` alone and returns false if no sound answer comes.
bool readDht(Air &air);
