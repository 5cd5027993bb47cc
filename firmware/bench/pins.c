/* The wiring of docs/controller.md, by the chips' own port bits rather than the firmware's pin numbers. */
#include <avr_adc.h>
#include <sim_io.h>
#include <stdio.h>
#include <stdlib.h>

#include "bench.h"

enum { B = 0x23, C = 0x26, D = 0x29, E = 0x2C, F = 0x2F }; /* Each port's PIN; DDR and PORT follow it. */
enum { PCMSK0 = 0x6B, MOST_EDGES = 4096 };

typedef struct {
  int port, bit;
} pin_t;

static struct {
  const char *name;
  pin_t on[2]; /* On the 328P and on the 32U4. */
  bool high;
} outputs[] = {
    {"soil", {{C, 3}, {F, 4}}, 0},    {"relay", {{D, 7}, {E, 6}}, 0},   {"camera0", {{D, 5}, {C, 6}}, 0},
    {"camera1", {{D, 6}, {D, 7}}, 0}, {"camera2", {{B, 2}, {B, 6}}, 0}, {"camera3", {{B, 3}, {B, 3}}, 0},
    {"camera4", {{B, 4}, {B, 1}}, 0}, {"camera5", {{D, 3}, {B, 2}}, 0},
};
static const pin_t REED[2] = {{B, 0}, {B, 4}}, DHT = {D, 4};
static const int CHANNELS[2][3] = {{0, 1, 2}, {7, 6, 5}}, PCINT0_VECTOR[2] = {3, 9};

static int millivolts[3];
static bool reed_closed;
static cycle_t edges[MOST_EDGES]; /* Latest first. */
static int edge_count;

static bool is_output(pin_t pin) { return avr->data[pin.port + 1] >> pin.bit & 1; }
static bool is_set(pin_t pin) { return avr->data[pin.port + 2] >> pin.bit & 1; }

/* Every pin reads as its PORT bit, so an input is high only with its pull-up, unless a part pulls it low. */
static uint8_t read_pins(avr_t *core, avr_io_addr_t port, void *unused) {
  uint8_t levels = avr->data[port + 2];
  if (port == B && reed_closed) levels &= ~(1 << REED[is_32u4].bit);
  if (port == D && !dht_level()) levels &= ~(1 << DHT.bit);
  return levels;
}

static void on_port_access(avr_irq_t *irq, uint32_t value, void *unused) { pins_changed(); }

static void on_conversion(avr_irq_t *irq, uint32_t value, void *unused) {
  for (int input = 0; input < 3; input++) {
    const bool unpowered = input == 2 && !outputs[0].high;
    avr_irq_t *channel = avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, CHANNELS[is_32u4][input]);
    avr_raise_irq(channel, unpowered ? 0 : millivolts[input]);
  }
}

void pins_attach(void) {
  for (int port = B; port <= (is_32u4 ? F : D); port += 3) {
    avr->io[AVR_DATA_TO_IO(port)].r.c = read_pins;
    for (int reg = port + 1; reg <= port + 2; reg++) {
      avr_irq_register_notify(avr_iomem_getirq(avr, reg, NULL, AVR_IOMEM_IRQ_ALL), on_port_access, NULL);
    }
  }
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, NULL);
}

void pins_changed(void) {
  for (unsigned i = 0; i < sizeof outputs / sizeof *outputs; i++) {
    const pin_t pin = outputs[i].on[is_32u4];
    const bool high = is_output(pin) && is_set(pin);
    if (high != outputs[i].high) printf("pin %s %d %.6f\n", outputs[i].name, high, (double)avr->cycle / HZ);
    outputs[i].high = high;
  }
  dht_pulled_low(is_output(DHT) && !is_set(DHT));
}

void pins_set_millivolts(int input, int mv) { millivolts[input] = mv; }

static void add_edge(cycle_t delay) {
  if (edge_count == MOST_EDGES) {
    fprintf(stderr, "too many edges wait for the reed\n");
    exit(2);
  }
  int i = edge_count++;
  for (; i > 0 && edges[i - 1] < avr->cycle + delay; i--) edges[i] = edges[i - 1];
  edges[i] = avr->cycle + delay;
}

void reed_close(cycle_t delay, cycle_t length) {
  add_edge(delay);
  add_edge(delay + length);
}

/* Closed for 40 ms, with one to four bounces of 0.05 to 1 ms at each end. rand() is left unseeded. */
void reed_tip(cycle_t delay) {
  for (int end = 0; end < 2; end++, delay += 40000 * US) {
    for (int left = 3 + 2 * (rand() % 4); left; left--) add_edge(delay += (50 + rand() % 950) * US);
  }
}

cycle_t reed_work(void) {
  for (; edge_count && edges[edge_count - 1] <= avr->cycle; edge_count--) {
    reed_closed = !reed_closed;
    if (!(avr->data[PCMSK0] >> REED[is_32u4].bit & 1)) continue;
    for (int i = 0; i < avr->interrupts.vector_count; i++) {
      avr_int_vector_t *vector = avr->interrupts.vector[i];
      if (vector->vector == PCINT0_VECTOR[is_32u4]) avr_raise_interrupt(avr, vector);
    }
  }
  return edge_count ? edges[edge_count - 1] : NEVER;
}
