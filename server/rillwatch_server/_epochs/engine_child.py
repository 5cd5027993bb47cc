"""The engine's side of its pipe. It is run by its path, so that it loads nothing of the server."""

import logging
import os
import signal
import sys
import threading
import traceback
from multiprocessing.connection import Connection

from rillwatch_surface import InputError, measure_epoch

_NICENESS = 5  # ingest and pages come first


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def _cause(error: Exception) -> str:
    said = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, MemoryError):
        return f"memory ran out ({said})."
    if isinstance(error, InputError | OSError):
        return said
    return f"it met a bug in Rillwatch, which is no fault of the photos ({said}). Please report it."


def _answer(pipe: Connection) -> None:
    """For each set of arguments, send back the result, or a sentence and a traceback."""
    while True:
        try:
            task = pipe.recv()
        except (EOFError, OSError):
            return
        try:
            site, epoch, out, reference, previous = task
            pipe.send(measure_epoch(site, epoch, out, reference=reference, previous=previous))
        except Exception as error:
            pipe.send((_cause(error), traceback.format_exc()))


if __name__ == "__main__":
    for stop in (signal.SIGINT, signal.SIGTERM):  # sent to the whole group, and for the parent to act on
        signal.signal(stop, signal.SIG_IGN)
    os.nice(_NICENESS)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.getLogger("rillwatch_surface").addHandler(
        logging.NullHandler()
    )  # the result repeats its warnings
    _answer(Connection(int(sys.argv[1])))
