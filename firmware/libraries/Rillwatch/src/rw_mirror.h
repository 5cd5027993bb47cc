// A value kept twice in EEPROM, so that a power cut in mid-write leaves either the old or the new one.
#pragma once
#include <avr/eeprom.h>
#include <util/crc16.h>

template <typename Value, uint16_t ADDRESS, uint8_t FORMAT>
class Mirror {
  struct Copy {
    uint8_t format;
    Value value;
    uint16_t check;
  };

  static void *place(uint8_t index) { return reinterpret_cast<void *>(ADDRESS + index * sizeof(Copy)); }

  static uint16_t checksum(const Copy &copy) {
    uint16_t crc = 0xFFFF;  // Not zero, or a zeroed EEPROM would pass.
    const uint8_t *bytes = reinterpret_cast<const uint8_t *>(&copy);
    for (uint8_t i = 0; i < sizeof copy - sizeof copy.check; i++) crc = _crc_xmodem_update(crc, bytes[i]);
    return crc;
  }

 public:
  static constexpr uint16_t END = ADDRESS + 2 * sizeof(Copy);

  // Leaves `value` alone if neither copy is sound. Mends the other copy if one is.
  static bool load(Value &value) {
    for (uint8_t index = 0; index < 2; index++) {
      Copy copy;
      eeprom_read_block(&copy, place(index), sizeof copy);
      if (copy.format == FORMAT && copy.check == checksum(copy)) {
        value = copy.value;
        eeprom_update_block(&copy, place(1 - index), sizeof copy);
        return true;
      }
    }
    return false;
  }

  // Writes only the bytes that differ.
  static void save(const Value &value) {
    Copy copy = {FORMAT, value, 0};
    copy.check = checksum(copy);
    for (uint8_t index = 0; index < 2; index++) eeprom_update_block(&copy, place(index), sizeof copy);
  }
};
