// The lines from the agent. One that fails its checksum is ignored; every other one is answered.
#pragma once

namespace commands {

// Takes what has arrived, up to the end of one line. True if that was a command.
bool serve();

}  // namespace commands
