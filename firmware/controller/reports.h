// The lines to the agent. Each begins with the log's id, sequence number, tips and boots.
#pragma once
#include "event_log.h"

enum Answer : uint8_t { DONE, BUSY, REFUSED };

namespace reports {

void event(const Cursor &cursor, const Event &event);
void eventsAfter(uint32_t sequence);
void status();
void readings();
void answer(uint32_t number, Answer answer);

}  // namespace reports
