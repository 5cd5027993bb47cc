// The last events and the running totals, in EEPROM.
//
// Events go round a ring. The totals are written once a lap and counted on from there, so no byte is
// written more than once in 156 events.
#pragma once
#include <stdint.h>

enum Kind : uint8_t { TIP, FIRED, BOOT };

struct Event {
  uint32_t time;  // Unix seconds, or the uptime if the clock was not set.
  Kind kind;
  bool clockSet;
  uint8_t detail;
};

// The totals just after an event.
struct Cursor {
  uint32_t sequence, tips;
  uint16_t boots;
};

namespace event_log {

bool open();  // False if the EEPROM holds no log.
void create(uint32_t id);
uint32_t id();
const Cursor &newest();
uint32_t lastOverwritten();

bool append(const Event &event);  // False if the EEPROM would not take it.
bool read(uint32_t sequence, Event &event);  // False if its slot is damaged.

Cursor cursorAt(uint32_t sequence);
// Moves a cursor on by one event, and reads that like read().
bool step(Cursor &cursor, Event &event);

}  // namespace event_log
