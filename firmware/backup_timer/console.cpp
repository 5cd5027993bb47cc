#include "console.h"

#include <rw_board.h>
#include <rw_rtc.h>
#include <stdio.h>
#include <time.h>

static char text[40];
static uint8_t length;

static bool setClock() {
  unsigned year, month, day, hour, minute, second;
  char extra;
  const int found = sscanf_P(text, PSTR("clock %4u-%2u-%2u %2u:%2u:%2u %c"), &year, &month, &day, &hour,
                             &minute, &second, &extra);
  if (found != 6 || year < 2000 || year > 2099 || month < 1 || month > 12) return false;
  if (day < 1 || day > month_length(year, month) || hour > 23 || minute > 59 || second > 59) return false;
  struct tm time = {};
  time.tm_year = year - 1900;
  time.tm_mon = month - 1;
  time.tm_mday = day;
  time.tm_hour = hour;
  time.tm_min = minute;
  time.tm_sec = second;
  rtc::write(mk_gmtime(&time) + UNIX_OFFSET);  // What follows shows whether it took.
  return true;
}

static bool setShot(Plan &plan) {
  unsigned hour, minute;
  char extra;
  if (sscanf_P(text, PSTR("at %2u:%2u %c"), &hour, &minute, &extra) != 2) return false;
  if (hour > 23 || minute > 59) return false;
  plan.minute = hour * 60 + minute;
  StoredPlan::save(plan);
  return true;
}

static void show(const Plan &plan) {
  uint32_t clock;
  const rtc::State state = rtc::read(clock);
  char line[32];
  if (state == rtc::SET) {
    const time_t since2000 = clock - UNIX_OFFSET;
    isotime_r(gmtime(&since2000), line);
    PORT.print(F("It is "));
    PORT.print(line);
    PORT.print(F(" UTC."));
  } else {
    PORT.print(state == rtc::UNSET ? F("The clock is not set.") : F("No clock answers: check its wires."));
  }
  snprintf_P(line, sizeof line, PSTR(" Daily shot at %02u:%02u UTC."), plan.minute / 60, plan.minute % 60);
  PORT.println(line);
}

bool serveConsole(Plan &plan) {
  for (uint8_t taken = 0; taken < sizeof text && PORT.available(); taken++) {
    const char c = PORT.read();
    if (c != '\n' && c != '\r') {
      if (length < sizeof text - 1) text[length++] = c;
    } else if (length) {
      text[length] = 0;
      length = 0;
      if (!setClock() && !setShot(plan)) {
        PORT.println(F("Type 'clock 2030-12-31 23:59:00' or 'at 09:10', in UTC."));
      }
      show(plan);
      return true;
    }
  }
  return false;
}
