// The rain gauge's reed switch. A tip is a stable closure after a stable release.
// All of it happens in interrupts, so tips are counted whatever the main loop is doing.
#pragma once
#include <stdint.h>

namespace reed {

void begin();
bool hasTip();
bool takeTip(bool &nearRelay);
bool isSettled();
uint32_t rejectedEdges();
// While on, tips are still counted but are marked.
void suspectRelay(bool on);

}  // namespace reed
