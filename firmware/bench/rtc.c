/* A DS3231 on the I2C bus: its time registers and its oscillator-stop flag. */
#include <avr_twi.h>
#include <sim_io.h>
#include <time.h>

#include "bench.h"

enum { ADDRESS = 0x68, STATUS = 0x0F, REGISTERS = 0x13, OSCILLATOR_STOPPED = 0x80 };

static uint8_t registers[REGISTERS] = {[STATUS] = OSCILLATOR_STOPPED};
static int64_t set_to = 946684800;
static cycle_t set_at;
static bool wired = true, selected, has_pointer;
static int pointer;

static uint8_t to_bcd(int value) { return value / 10 << 4 | value % 10; }
static int field(int index) { return (registers[index] >> 4) * 10 + (registers[index] & 0x0F); }

int64_t rtc_now(void) { return set_to + (avr->cycle - set_at) / HZ; }

void rtc_set(int64_t seconds, bool stopped, bool present) {
  set_to = seconds;
  set_at = avr->cycle;
  registers[STATUS] = stopped ? OSCILLATOR_STOPPED : 0;
  wired = present;
}

static void latch_time(void) {
  const time_t now = rtc_now();
  const struct tm *t = gmtime(&now);
  const int fields[] = {t->tm_sec,  t->tm_min,     t->tm_hour,      t->tm_wday + 1,
                        t->tm_mday, t->tm_mon + 1, t->tm_year - 100};
  for (int i = 0; i < 7; i++) registers[i] = to_bcd(fields[i]);
}

static void take_time(void) {
  struct tm t = {.tm_sec = field(0),  .tm_min = field(1),     .tm_hour = field(2),
                 .tm_mday = field(4), .tm_mon = field(5) - 1, .tm_year = field(6) + 100};
  set_to = timegm(&t);
  set_at = avr->cycle;
}

static void reply(int condition, int address, int data) {
  avr_irq_t *bus = avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_INPUT);
  avr_raise_irq(bus, avr_twi_irq_msg(condition, address, data));
}

static void on_bus(avr_irq_t *irq, uint32_t value, void *unused) {
  const avr_twi_msg_t message = ((avr_twi_msg_irq_t){.u.v = value}).u.twi;
  if (message.msg & TWI_COND_STOP) selected = false;
  if (message.msg & TWI_COND_START) {
    selected = wired && message.addr >> 1 == ADDRESS;
    has_pointer = false;
    latch_time();
    if (selected) reply(TWI_COND_ACK, message.addr, 1);
  }
  if (selected && message.msg & TWI_COND_WRITE) {
    reply(TWI_COND_ACK, message.addr, 1);
    if (has_pointer) registers[pointer] = message.data;
    if (has_pointer && pointer < 7) take_time();
    pointer = (has_pointer ? pointer + 1 : message.data) % REGISTERS;
    has_pointer = true;
  }
  if (selected && message.msg & TWI_COND_READ) {
    reply(TWI_COND_READ, message.addr, registers[pointer]);
    pointer = (pointer + 1) % REGISTERS;
  }
}

void rtc_attach(void) {
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_TWI_GETIRQ(0), TWI_IRQ_OUTPUT), on_bus, NULL);
}
