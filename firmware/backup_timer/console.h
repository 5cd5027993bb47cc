// Setting the timer by hand from a serial monitor.
#pragma once
#include "plan.h"

// True if a line was typed.
bool serveConsole(Plan &plan);
