// The main controller: counts tips and fires the cameras, with or without the Pi. See docs/controller.md.
#include <rw_board.h>

#include "camera_power.h"
#include "commands.h"
#include "event_log.h"
#include "reed.h"
#include "reports.h"
#include "reset_cause.h"
#include "sensors.h"
#include "settings.h"
#include "timekeeping.h"
#include "triggers.h"

static uint32_t lastSecond, lastHeartbeat;

static void record(Kind kind, uint8_t detail) {
  const Event event = {timekeeping::now(), kind, timekeeping::isSet(), detail};
  if (event_log::append(event)) reports::event(event_log::newest(), event);
}

static void fireIfDue() {
  const uint8_t reasons = triggers::take();
  if (!reasons) return;
  // Logged first: if the relay's current resets the board, the shot is neither unknown nor repeated.
  record(FIRED, reasons);
  reed::suspectRelay(true);
  digitalWrite(RELAY_PIN, HIGH);
  nap(PULSE_MS);
  digitalWrite(RELAY_PIN, LOW);
  nap(RELAY_RINGING_MS);
  reed::suspectRelay(false);
}

static void everySecond() {
  // Only here, so that the watchdog also bites if the seconds stop coming.
  reset_cause::alive();
  if (lastSecond - lastHeartbeat >= HEARTBEAT) {
    lastHeartbeat = lastSecond;
    timekeeping::followRtc();
    reports::status();
  }
}

static void sleepUntilNeeded() {
  cli();
  if (!reed::hasTip() && !PORT.available() && timekeeping::uptime() == lastSecond) {
    // The millisecond timer would wake the chip a thousand times a second. An edge restarts it.
    if (reed::isSettled()) stopMilliseconds();
    idle();
    runMilliseconds();
  }
  sei();
}

void setup() {
  reset_cause::startWatchdog();
  pinMode(RELAY_PIN, OUTPUT);
  reed::begin();
  camera_power::begin();
  PORT.begin(BAUD);  // No waiting for a host: there may be none.
  timekeeping::begin();
  sensors::begin();
  if (!event_log::open()) event_log::create(sensors::noise() ^ timekeeping::now());
  triggers::begin();
  record(BOOT, reset_cause::find());
  reset_cause::alive();
  reports::status();
}

// Each pass does a bounded amount of work, so a babbling port cannot starve the rest.
void loop() {
  bool changed = commands::serve();
  bool nearRelay;
  if (reed::takeTip(nearRelay)) {
    record(TIP, nearRelay);
    triggers::tip();
    changed = true;
  }
  const uint32_t second = timekeeping::uptime();
  if (second != lastSecond) {
    lastSecond = second;
    everySecond();
    changed = true;
  }
  if (changed) {
    camera_power::restoreDue();
    fireIfDue();
  }
  sleepUntilNeeded();
}
