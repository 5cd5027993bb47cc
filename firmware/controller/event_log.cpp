#include "event_log.h"

#include "storage.h"

namespace event_log {

constexpr uint8_t LAP_BIT = 0x80, CLOCK_BIT = 0x40, KIND_SHIFT = 4, DETAIL_BITS = 0x0F, ERASED = 0xFF;
// Worn slots in a row that are passed over before an event is given up.
constexpr uint8_t MOST_SKIPS = 8;

static LapStart start;
static Cursor head;

static Slot *place(uint32_t sequence) { return reinterpret_cast<Slot *>(RING) + (sequence - 1) % SLOTS; }
static uint8_t lapBit(uint32_t sequence) { return (sequence - 1) / SLOTS % 2 ? LAP_BIT : 0; }

static uint8_t checksum(const Slot &slot, uint32_t sequence) {
  uint8_t crc = _crc8_ccitt_update(0, slot.tag);
  uint32_t time = slot.time;
  for (uint8_t i = 0; i < 4; i++, time >>= 8, sequence >>= 8) {
    crc = _crc8_ccitt_update(_crc8_ccitt_update(crc, time), sequence);
  }
  return crc;
}

static void count(Cursor &cursor, const Event &event, int8_t sign) {
  if (event.kind == TIP) cursor.tips += sign;
  if (event.kind == BOOT) cursor.boots += sign;
}

// The tag goes last and commits the slot. Until then it shows the wrong lap; and if it is torn itself,
// it is the only wrong byte, which the checksum always finds.
static void write(uint32_t sequence, const Event &event) {
  Slot *const to = place(sequence);
  Slot slot = {event.time, 0, 0};
  slot.tag = lapBit(sequence) | (event.clockSet ? CLOCK_BIT : 0) | event.kind << KIND_SHIFT | event.detail;
  slot.check = checksum(slot, sequence);
  if ((eeprom_read_byte(&to->tag) & LAP_BIT) == lapBit(sequence)) eeprom_update_byte(&to->tag, ERASED);
  eeprom_update_dword(&to->time, slot.time);
  eeprom_update_byte(&to->check, slot.check);
  eeprom_update_byte(&to->tag, slot.tag);
}

bool read(uint32_t sequence, Event &event) {
  Slot slot;
  eeprom_read_block(&slot, place(sequence), sizeof slot);
  if ((slot.tag & LAP_BIT) != lapBit(sequence)) return false;
  event = {slot.time, Kind(slot.tag >> KIND_SHIFT & 3), bool(slot.tag & CLOCK_BIT),
           uint8_t(slot.tag & DETAIL_BITS)};
  return event.kind <= BOOT && slot.check == checksum(slot, sequence);
}

bool step(Cursor &cursor, Event &event) {
  if (!read(++cursor.sequence, event)) return false;
  count(cursor, event, 1);
  return true;
}

bool open() {
  if (!StoredLapStart::load(start)) return false;
  Cursor cursor = head = {uint32_t(start.lap) * SLOTS, start.tips, start.boots};
  Event event;
  for (uint8_t i = 0; i < SLOTS; i++) {
    if (step(cursor, event)) head = cursor;
  }
  return true;
}

void create(uint32_t id) {
  for (uint8_t i = 1; i <= SLOTS; i++) eeprom_update_byte(&place(i)->tag, ERASED);
  start = {id, 0, 0, 0};
  head = {0, 0, 0};
  StoredLapStart::save(start);
}

bool append(const Event &event) {
  for (uint8_t skips = 0; skips < MOST_SKIPS; skips++) {
    const uint16_t lap = head.sequence / SLOTS;
    if (lap != start.lap) {
      start = {start.log, lap, head.tips, head.boots};
      StoredLapStart::save(start);
    }
    write(head.sequence + 1, event);
    Event stored;
    if (step(head, stored)) return true;
  }
  return false;
}

Cursor cursorAt(uint32_t sequence) {
  Cursor cursor = head;
  for (Event event; cursor.sequence > sequence; cursor.sequence--) {
    if (read(cursor.sequence, event)) count(cursor, event, -1);
  }
  return cursor;
}

uint32_t id() { return start.log; }
const Cursor &newest() { return head; }

// The slot that is written next counts as gone, since a torn write may have begun on it.
uint32_t lastOverwritten() { return head.sequence < SLOTS ? 0 : head.sequence - (SLOTS - 1); }

}  // namespace event_log
