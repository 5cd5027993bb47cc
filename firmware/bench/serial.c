/* The board's UART, on standard input and output or on a pty. */
#define _GNU_SOURCE
#include <avr_uart.h>
#include <fcntl.h>
#include <sim_io.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

#include "bench.h"

/* A little slower than 38400 baud, at which simavr's own queue would fill. */
enum { BYTE_US = 300, QUEUE = 8192 };

static uint8_t incoming[QUEUE], outgoing[QUEUE];
static unsigned queued, delivered, outgoing_count;
static cycle_t next_byte;
static int pty = -1;

static int uart(void) { return is_32u4 ? '1' : '0'; }

static void flush(void) {
  if (!outgoing_count) return;
  /* What the pty has no room for is lost, as on a wire that nobody reads. */
  if (pty >= 0 && write(pty, outgoing, outgoing_count) < 0) outgoing_count = 0;
  if (pty < 0) {
    printf("tx ");
    for (unsigned i = 0; i < outgoing_count; i++) printf("%02x", outgoing[i]);
    printf("\n");
  }
  outgoing_count = 0;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) {
  outgoing[outgoing_count++] = value;
  if (outgoing_count == QUEUE) flush();
}

void serial_attach(void) {
  uint32_t flags = 0; /* No echo on the console, and no real sleeps when the firmware polls. */
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS(uart()), &flags);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ(uart()), UART_IRQ_OUTPUT), on_byte, NULL);
}

void serial_send(const uint8_t *bytes, int count) {
  for (int i = 0; i < count && queued - delivered < QUEUE; i++) incoming[queued++ % QUEUE] = bytes[i];
}

const char *serial_open_pty(void) {
  struct termios mode;
  pty = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
  if (pty < 0 || grantpt(pty) || unlockpt(pty) || tcgetattr(pty, &mode)) {
    perror("pty");
    exit(1);
  }
  cfmakeraw(&mode);
  tcsetattr(pty, TCSANOW, &mode);
  return ptsname(pty);
}

void serial_exchange(void) {
  uint8_t bytes[256];
  flush();
  if (pty >= 0) serial_send(bytes, read(pty, bytes, sizeof bytes));
}

cycle_t serial_work(void) {
  if (delivered != queued && avr->cycle >= next_byte) {
    avr_irq_t *input = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ(uart()), UART_IRQ_INPUT);
    avr_raise_irq(input, incoming[delivered++ % QUEUE]);
    next_byte = avr->cycle + BYTE_US * US;
  }
  return delivered == queued ? NEVER : next_byte;
}
