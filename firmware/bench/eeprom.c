/* Watches the EEPROM's writes: counts the wear, and spoils one on request. */
#include <avr_eeprom.h>
#include <sim_io.h>
#include <stdio.h>
#include <string.h>

#include "bench.h"

enum { SIZE = 1024, EECR = 0x3F, EEARL = 0x41, EEARH = 0x42, EEPE = 2, EEMPE = 4 };

static uint8_t *memory;
static unsigned wear[SIZE];
static bool stuck[SIZE];
static int writes_before_tear = -1;
static uint8_t torn_byte;
static avr_io_write_t core_write;

static void on_control(avr_t *core, avr_io_addr_t reg, uint8_t value, void *param) {
  const bool writes = avr->data[EECR] & EEMPE && value & EEPE;
  const int address = (avr->data[EEARH] << 8 | avr->data[EEARL]) % SIZE;
  const uint8_t before = memory[address];
  core_write(core, reg, value, param);
  if (!writes) return;
  wear[address]++;
  if (stuck[address]) memory[address] = before;
  if (writes_before_tear >= 0 && writes_before_tear-- == 0) {
    memory[address] = torn_byte;
    power_fails = true;
  }
}

void eeprom_attach(void) {
  avr_eeprom_desc_t all = {NULL, 0, SIZE};
  avr_ioctl(avr, AVR_IOCTL_EEPROM_GET, &all);
  memory = all.ee;
  core_write = avr->io[AVR_DATA_TO_IO(EECR)].w.c;
  avr->io[AVR_DATA_TO_IO(EECR)].w.c = on_control;
}

void eeprom_tear(int after_writes, uint8_t junk) {
  writes_before_tear = after_writes;
  torn_byte = junk;
}

void eeprom_stick(int address) { stuck[address] = true; }
void eeprom_load(const uint8_t *bytes) { memcpy(memory, bytes, SIZE); }

void eeprom_print(void) {
  printf("eeprom ");
  for (int i = 0; i < SIZE; i++) printf("%02x", memory[i]);
  printf("\nwear");
  for (int i = 0; i < SIZE; i++) printf(" %u", wear[i]);
  printf("\n");
}
