/* bench CHIP FIRMWARE.elf [BOOT.bin]: runs the real binary, driven by one command a line on standard
 * input. A bootloader is laid into the last kilobyte of flash, and each reset starts there.
 *
 *   run MS                    let simulated time pass
 *   live                      from now on, keep up with real time unbidden
 *   pty                       put the serial port on a pty, and print its path
 *   send HEX                  bytes to the serial port
 *   tip DELAY_US              one tip of the bucket, with bounce
 *   close DELAY_US LENGTH_US  one clean closure of the reed
 *   rtc SECONDS STOPPED PRESENT
 *   dht START_US HEX          the DHT's five bytes, and the start pulse that it needs
 *   analog INPUT MV           at A0, A1 or A2
 *   reset FLAGS               with these bits in MCUSR; only "power on" spoils the RAM
 *   stall MS                  stand still, as under a low supply, while the RTC runs on
 *   hang                      send the program into an endless loop
 *   tear WRITES JUNK          cut the power in the EEPROM write after so many, leaving this byte
 *   stick ADDRESS             wear out a byte of EEPROM
 *   load HEX                  the whole EEPROM
 *   state                     print the EEPROM, its wear, the RTC and the time slept
 *
 * It prints "pin NAME LEVEL SECONDS" for outputs, "tx HEX" for the serial port, "restart SECONDS", and
 * after each command "ok SECONDS".
 */
#include <avr_extint.h>
#include <poll.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"

enum { SMCR = 0x53, MCUSR = 0x54, SLEEP_ENABLE = 1, POWER_ON = 1, LIVE_STEP_MS = 5, BOOT_BYTES = 1024 };

avr_t *avr;
bool is_32u4, power_fails;

static cycle_t run_until, slept[8], sleeps;
static bool restarted, live;
static double real_start;
static void (*core_reset)(avr_t *);

static double seconds(void) { return (double)avr->cycle / HZ; }
static cycle_t earlier(cycle_t a, cycle_t b) { return a < b ? a : b; }

static double real_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec + now.tv_nsec / 1e9;
}

static void count_sleep(avr_t *core, cycle_t cycles) {
  if (avr->data[SMCR] & SLEEP_ENABLE) slept[avr->data[SMCR] >> 1 & 7] += cycles;
  sleeps++;
}

static void note_reset(avr_t *core) {
  if (core_reset) core_reset(core);
  restarted = true;
}

/* All that happens to the board from outside. A sleeping core skips straight to the time returned. */
static cycle_t stimulate(avr_t *core, cycle_t when, void *unused) {
  const cycle_t next = earlier(run_until, earlier(reed_work(), serial_work()));
  return next > avr->cycle ? next : avr->cycle + 1;
}

static void reset(int flags) {
  static uint8_t ram[4096];
  const size_t size = avr->ramend - 0xFF;
  memcpy(ram, avr->data + 0x100, size);
  avr_reset(avr);
  avr->data[MCUSR] = flags;
  /* Real RAM comes up with anything in it, and holds through any other reset. */
  if (flags & POWER_ON) memset(ram, 0xA5, size);
  memcpy(avr->data + 0x100, ram, size);
}

static bool load_bootloader(const char *path) {
  FILE *file = fopen(path, "rb");
  if (!file) return false;
  avr->reset_pc = avr->flashend + 1 - BOOT_BYTES;
  avr->codeend = avr->flashend;
  const size_t size = fread(avr->flash + avr->reset_pc, 1, BOOT_BYTES, file);
  fclose(file);
  return size > 0;
}

static void run(cycle_t cycles) {
  run_until = avr->cycle + cycles;
  while (avr->cycle < run_until) {
    if (restarted) {
      restarted = false;
      printf("restart %.6f\n", seconds());
      pins_changed();
      /* Or simavr looks at a low INT pin in every cycle, though the firmware never enables it. */
      for (int i = 0; i < EXTINT_COUNT; i++) avr_extint_set_strict_lvl_trig(avr, i, 0);
    }
    avr_cycle_timer_register(avr, 1, stimulate, NULL); /* Again after a reset, which drops all timers. */
    while (avr->cycle < run_until && !restarted) {
      const int state = avr_run(avr);
      if (state == cpu_Done || state == cpu_Crashed) {
        fprintf(stderr, "the firmware crashed at address %x\n", avr->pc);
        exit(1);
      }
      if (power_fails) reset(POWER_ON);
      power_fails = false;
    }
  }
  serial_exchange();
}

static void go_live(void) {
  live = true;
  real_start = real_seconds() - seconds();
}

static void catch_up(void) {
  const double behind = real_seconds() - real_start - seconds();
  if (behind > 0) run(behind * HZ);
}

static void hang(void) {
  avr->pc = avr->flashend - 1;
  avr->flash[avr->pc] = 0xFF; /* rjmp to itself */
  avr->flash[avr->pc + 1] = 0xCF;
  avr->state = cpu_Running;
}

static void print_state(void) {
  eeprom_print();
  printf("rtc %lld\n", (long long)rtc_now());
  printf("slept %.6f %.6f %llu\n", (double)slept[0] / HZ, (double)slept[2] / HZ, (unsigned long long)sleeps);
}

static bool obey(const char *line) {
  static uint8_t bytes[4096];
  long long a, b, c;
  int count = 0;
  const char *hex = strrchr(line, ' ');
  while (hex && count < (int)sizeof bytes && sscanf(hex + 1 + 2 * count, "%2hhx", &bytes[count]) == 1) {
    if (strlen(hex + 1 + 2 * count++) < 3) break;
  }

  if (sscanf(line, "run %lld", &a) == 1) run(a * 1000 * US);
  else if (!strcmp(line, "live\n")) go_live();
  else if (!strcmp(line, "pty\n")) printf("pty %s\n", serial_open_pty());
  else if (!strncmp(line, "send ", 5)) serial_send(bytes, count);
  else if (sscanf(line, "tip %lld", &a) == 1) reed_tip(a * US);
  else if (sscanf(line, "close %lld %lld", &a, &b) == 2) reed_close(a * US, b * US);
  else if (sscanf(line, "rtc %lld %lld %lld", &a, &b, &c) == 3) rtc_set(a, b, c);
  else if (sscanf(line, "dht %lld", &a) == 1 && count == 5) dht_answer_with(a, bytes);
  else if (sscanf(line, "analog %lld %lld", &a, &b) == 2 && a >= 0 && a < 3) pins_set_millivolts(a, b);
  else if (sscanf(line, "reset %lld", &a) == 1) reset(a);
  else if (sscanf(line, "stall %lld", &a) == 1) avr->cycle += a * 1000 * US;
  else if (!strcmp(line, "hang\n")) hang();
  else if (sscanf(line, "tear %lld %lld", &a, &b) == 2) eeprom_tear(a, b);
  else if (sscanf(line, "stick %lld", &a) == 1 && a >= 0 && a <= avr->e2end) eeprom_stick(a);
  else if (!strncmp(line, "load ", 5) && count == (int)avr->e2end + 1) eeprom_load(bytes);
  else if (!strcmp(line, "state\n")) print_state();
  else return false;
  return true;
}

int main(int argc, char **argv) {
  static elf_firmware_t firmware;
  if (argc < 3 || elf_read_firmware(argv[2], &firmware) || !(avr = avr_make_mcu_by_name(argv[1]))) {
    fprintf(stderr, "usage: bench atmega328p|atmega32u4 FIRMWARE.elf [BOOT.bin]\n");
    return 2;
  }
  is_32u4 = !strcmp(argv[1], "atmega32u4");
  avr_init(avr);
  firmware.frequency = HZ;
  firmware.vcc = firmware.avcc = firmware.aref = 5000;
  avr_load_firmware(avr, &firmware);
  if (argc > 3 && !load_bootloader(argv[3])) {
    perror(argv[3]);
    return 2;
  }
  avr->sleep = count_sleep;
  core_reset = avr->reset;
  avr->reset = note_reset;
  pins_attach();
  rtc_attach();
  eeprom_attach();
  serial_attach();
  reset(POWER_ON);

  /* Each command is answered before the next is sent, so stdio never holds one back from poll(). */
  static char line[8300];
  for (struct pollfd input = {STDIN_FILENO, POLLIN, 0};; fflush(stdout)) {
    if (live) catch_up();
    if (live && poll(&input, 1, LIVE_STEP_MS) == 0) continue;
    if (!fgets(line, sizeof line, stdin)) return 0;
    if (!obey(line)) {
      fprintf(stderr, "not a command: %s", line);
      return 2;
    }
    printf("ok %.6f\n", seconds());
  }
}
