/* A board in simavr with everything that is wired to it. main.c lists the commands. */
#pragma once
#include <sim_avr.h>
#include <stdbool.h>
#include <stdint.h>

#define HZ 16000000ULL
#define US (HZ / 1000000)
#define NEVER UINT64_MAX

typedef avr_cycle_count_t cycle_t;

extern avr_t *avr;
extern bool is_32u4;
extern bool power_fails; /* Set by a part, to have the board restarted after this instruction. */

/* pins.c: the reed, the outputs and the analogue inputs */
void pins_attach(void);
void pins_changed(void);
void pins_set_millivolts(int input, int mv);
void reed_close(cycle_t delay, cycle_t length);
void reed_tip(cycle_t delay);
cycle_t reed_work(void);

/* dht.c */
void dht_answer_with(int start_us, const uint8_t *bytes);
void dht_pulled_low(bool low);
bool dht_level(void);

/* rtc.c */
void rtc_attach(void);
void rtc_set(int64_t seconds, bool stopped, bool present);
int64_t rtc_now(void);

/* eeprom.c */
void eeprom_attach(void);
void eeprom_tear(int after_writes, uint8_t junk);
void eeprom_stick(int address);
void eeprom_load(const uint8_t *bytes);
void eeprom_print(void);

/* serial.c */
void serial_attach(void);
void serial_send(const uint8_t *bytes, int count);
const char *serial_open_pty(void);
void serial_exchange(void);
cycle_t serial_work(void);
