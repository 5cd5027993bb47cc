#include "commands.h"

#include <rw_rtc.h>

#include "camera_power.h"
#include "reports.h"
#include "settings.h"
#include "timekeeping.h"
#include "triggers.h"

namespace commands {

constexpr uint8_t MOST_VALUES = 3 + MOST_DAILY_TIMES;
constexpr uint8_t CHECK_LENGTH = 5;  // "*" and four digits.
constexpr uint16_t LARGEST_SETTING = 0xFFFF;

struct Command {
  uint32_t number;
  const char *name;
  uint8_t count;
  uint32_t values[MOST_VALUES];

  bool is(const char *nameInFlash, uint8_t wanted) const {
    return count == wanted && strcmp_P(name, nameInFlash) == 0;
  }
};

static char text[96];
static uint8_t length;
static bool inLine;

static bool parseNumber(const char *digits, uint32_t &value) {
  if (!digits || !*digits) return false;
  for (value = 0; *digits; digits++) {
    const uint8_t digit = *digits - '0';
    if (digit > 9 || value > 0xFFFFFFFF / 10 || value * 10 + digit < digit) return false;
    value = value * 10 + digit;
  }
  return true;
}

// Cuts the checksum off the text.
static bool checksumHolds() {
  if (length < CHECK_LENGTH || text[length - CHECK_LENGTH] != '*') return false;
  text[length] = 0;
  length -= CHECK_LENGTH;
  text[length] = 0;
  uint16_t crc = 0;
  for (uint8_t i = 0; i < length; i++) crc = _crc_xmodem_update(crc, text[i]);
  char *end;
  return strtoul(text + length + 1, &end, 16) == crc && end == text + length + CHECK_LENGTH;
}

static Answer plan(const Command &command) {
  const uint32_t *values = command.values;
  if ((values[0] | values[1] | values[2]) > LARGEST_SETTING) return REFUSED;
  Schedule schedule = {uint16_t(values[0]), uint16_t(values[1]), uint16_t(values[2]), 0, {}};
  for (uint8_t i = 3; i < command.count; i++) {
    if (values[i] >= MINUTES_A_DAY) return REFUSED;
    schedule.daily[schedule.dailyCount++] = values[i];
  }
  triggers::setSchedule(schedule);
  return DONE;
}

// The agent repeats a line whose answer it missed, which must not take a second picture.
static void fireOnce(uint32_t number) {
  static bool any;
  static uint32_t last;
  if (!any || number != last) triggers::command();
  any = true;
  last = number;
}

static Answer obey(const Command &command) {
  const uint32_t first = command.values[0], second = command.values[1];
  if (command.is(PSTR("STATUS"), 0)) {
    reports::status();
  } else if (command.is(PSTR("SENSORS"), 0)) {
    reports::readings();
  } else if (command.is(PSTR("GET"), 1)) {
    reports::eventsAfter(first);
  } else if (command.is(PSTR("CLOCK"), 1) && first >= rtc::EARLIEST && first <= rtc::LATEST) {
    timekeeping::set(first);
  } else if (command.is(PSTR("PLAN"), max(command.count, 3))) {
    return plan(command);
  } else if (command.is(PSTR("FIRE"), 0)) {
    fireOnce(command.number);
  } else if (command.is(PSTR("HOLD"), 1) && first <= LONGEST_HOLD) {
    return triggers::hold(first) ? DONE : BUSY;
  } else if (command.is(PSTR("CUT"), 2) && first < CAMERA_CHANNELS && second <= LARGEST_SETTING) {
    camera_power::cut(first, second);
  } else {
    return REFUSED;
  }
  return DONE;
}

static bool answerLine() {
  if (!checksumHolds()) return false;
  Command command = {};
  char *rest = text;
  if (strcmp_P(strsep(&rest, ","), PSTR("1")) != 0) return false;
  if (!parseNumber(strsep(&rest, ","), command.number) || !rest) return false;
  command.name = strsep(&rest, ",");
  bool sound = true;
  while (rest && sound) {
    sound = command.count < MOST_VALUES && parseNumber(strsep(&rest, ","), command.values[command.count++]);
  }
  reports::answer(command.number, sound ? obey(command) : REFUSED);
  return true;
}

bool serve() {
  for (uint8_t taken = 0; taken < sizeof text && PORT.available(); taken++) {
    const char c = PORT.read();
    if (c == '$') {
      inLine = true;
      length = 0;
    } else if (inLine && c == '\n') {
      inLine = false;
      return answerLine();
    } else if (inLine && c != '\r') {
      text[length++] = c;
      inLine = length < sizeof text;
    }
  }
  return false;
}

}  // namespace commands
