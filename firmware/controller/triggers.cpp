#include "triggers.h"

#include "event_log.h"
#include "settings.h"
#include "timekeeping.h"

namespace triggers {

constexpr uint8_t DAILY = 1, COMMAND = 2, AFTER_RAIN = 4, TIPS = 8;
// Further back than any setting reaches.
constexpr int32_t LONG_AGO = -100000;

static Schedule schedule;
static uint8_t waiting;
static uint16_t tips;
static bool raining, anyDaily;
// In uptime, which is negative before the last reset.
static int32_t heldUntil, lastTip, lastShot = LONG_AGO;
static uint32_t lastDaily;  // By the clock.

static int32_t uptime() { return timekeeping::uptime(); }
static bool settling() { return uptime() - lastShot < SETTLE; }

static void noteTip(int32_t when) {
  if (tips < 0xFFFF) tips++;
  raining = true;
  lastTip = when;
}

static void noteShot(uint8_t reasons, int32_t when) {
  lastShot = when;
  if (reasons & (TIPS | AFTER_RAIN)) tips = 0;
  if (reasons & AFTER_RAIN) raining = false;
}

static void noteDaily(uint32_t clock) {
  anyDaily = true;
  lastDaily = clock;
}

// What cannot be dated counts as having just happened.
static int32_t uptimeOf(const Event &event) {
  const uint32_t clock = timekeeping::now();
  if (!timekeeping::isSet() || !event.clockSet || event.time > clock) return 0;
  return -int32_t(min(clock - event.time, uint32_t(-LONG_AGO)));
}

static bool dailyIsDue(uint32_t clock) {
  for (uint8_t i = 0; i < schedule.dailyCount; i++) {
    const uint32_t late = sinceMinute(clock, schedule.daily[i]);
    // Twice the grace, because a hold can push the shot beyond it.
    const bool taken = anyDaily && lastDaily - (clock - late) < 2 * DAILY_GRACE;
    if (late < DAILY_GRACE && !taken) return true;
  }
  return false;
}

void begin() {
  StoredSchedule::load(schedule);
  for (uint32_t at = event_log::lastOverwritten() + 1; at <= event_log::newest().sequence; at++) {
    Event event;
    if (!event_log::read(at, event)) continue;
    if (event.kind == TIP) noteTip(uptimeOf(event));
    if (event.kind == FIRED) noteShot(event.detail, uptimeOf(event));
    if (event.kind == FIRED && event.detail & DAILY && event.clockSet) noteDaily(event.time);
  }
}

void setSchedule(const Schedule &wanted) {
  schedule = wanted;
  StoredSchedule::save(schedule);
}

void tip() {
  noteTip(uptime());
  const bool rested = uptime() - lastShot >= int32_t(schedule.leastInterval);
  if (schedule.everyTips && tips >= schedule.everyTips && rested) waiting |= TIPS;
}

void command() { waiting |= COMMAND; }

bool hold(uint8_t seconds) {
  if (seconds && (waiting || settling())) return false;
  heldUntil = seconds ? uptime() + seconds + 1 : 0;  // One more, since this second is partly gone.
  return true;
}

uint8_t take() {
  const uint32_t clock = timekeeping::now();
  if (dailyIsDue(clock)) waiting |= DAILY;
  if (schedule.afterRain && raining && uptime() - lastTip >= int32_t(schedule.afterRain)) {
    waiting |= AFTER_RAIN;
  }
  if (!waiting || uptime() < heldUntil || settling()) return 0;
  const uint8_t reasons = waiting;
  waiting = 0;
  noteShot(reasons, uptime());
  if (reasons & DAILY) noteDaily(clock);
  return reasons;
}

}  // namespace triggers
