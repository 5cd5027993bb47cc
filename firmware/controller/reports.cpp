#include "reports.h"

#include <util/crc16.h>

#include "camera_power.h"
#include "dht.h"
#include "reed.h"
#include "sensors.h"
#include "settings.h"
#include "timekeeping.h"

namespace reports {

// Built whole and written once: over USB, each write to a host that has stopped reading waits 250 ms.
class Line {
  char text[112] = "$1";
  char *end = text + 2;

 public:
  Line(const Cursor &cursor, const char *kindInFlash) {
    add(event_log::id()).add(cursor.sequence).add(cursor.tips).add(cursor.boots);
    *end++ = ',';
    end += strlen(strcpy_P(end, kindInFlash));
  }

  Line &add(uint32_t size, bool negative = false) {
    *end++ = ',';
    if (negative) *end++ = '-';
    end += strlen(ultoa(size, end, 10));
    return *this;
  }

  void send() {
    uint16_t crc = 0;
    for (const char *c = text + 1; c < end; c++) crc = _crc_xmodem_update(crc, *c);
    *end++ = '*';
    for (int8_t shift = 12; shift >= 0; shift -= 4) *end++ = "0123456789ABCDEF"[crc >> shift & 0x0F];
    *end++ = '\n';
    PORT.write(text, end - text);
  }
};

static void lost(uint32_t first, const Cursor &last) { Line(last, PSTR("LOST")).add(first).send(); }

void event(const Cursor &cursor, const Event &event) {
  const char *kind = event.kind == TIP ? PSTR("TIP") : event.kind == FIRED ? PSTR("FIRED") : PSTR("BOOT");
  Line(cursor, kind).add(event.time).add(event.clockSet).add(event.detail).send();
}

void eventsAfter(uint32_t sequence) {
  Cursor cursor = event_log::cursorAt(max(sequence, event_log::lastOverwritten()));
  if (sequence < cursor.sequence) lost(sequence + 1, cursor);
  for (uint8_t sent = 0; sent < BATCH && cursor.sequence < event_log::newest().sequence; sent++) {
    Event stored;
    if (event_log::step(cursor, stored)) {
      event(cursor, stored);
    } else {
      lost(cursor.sequence, cursor);
    }
  }
  status();
}

void status() {
  Line line(event_log::newest(), PSTR("STATUS"));
  line.add(timekeeping::uptime()).add(timekeeping::isSet() ? timekeeping::now() : 0);
  line.add(timekeeping::rtcAnswers()).add(reed::rejectedEdges()).add(camera_power::offBits()).send();
}

void readings() {
  Line line(event_log::newest(), PSTR("SENSORS"));
  line.add(sensors::batteryMv()).add(sensors::panelMv()).add(sensors::soilMv());
  Air air = {0, 0};
  line.add(readDht(air));
  line.add(abs(air.tenthsC), air.tenthsC < 0).add(air.permille).send();
}

void answer(uint32_t number, Answer answer) {
  Line(event_log::newest(), PSTR("ANSWER")).add(number).add(answer).send();
}

}  // namespace reports
