"""What every command shows on standard error: refusals, warnings and progress."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

BAD_INPUT_STATUS = 2
_READINGS = "rillwatch_surface.readings"


@contextmanager
def refusing(*errors: type[Exception]) -> Iterator[None]:
    """End the command with the error's message and no traceback."""
    try:
        yield
    except errors as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT_STATUS) from None


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._of_files: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        # Looked up on each call, because a live progress bar swaps the stream.
        line = f"{'warning' if record.levelno >= logging.WARNING else 'read'}: {record.getMessage()}"
        if line not in self._of_files:
            print(line, file=sys.stderr)
        if record.name == _READINGS:  # a command may read one file several times
            self._of_files.add(line)


def show_warnings(logger: str = "rillwatch_surface") -> None:
    """Print a library's logged warnings as plain lines, and how each of the user's files was read."""
    handler = _Warnings()
    handler.addFilter(lambda record: record.levelno >= logging.WARNING or record.name == _READINGS)
    logging.getLogger(logger).handlers[:] = [handler]
    logging.getLogger(_READINGS).setLevel(logging.DEBUG)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A function of a step's name and the share done. It draws a bar on a terminal and lines elsewhere."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda step, done: print(f"[{done:4.0%}] {step}", file=sys.stderr, flush=True)
        return
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True) as progress:
        task = progress.add_task("", total=1)
        yield lambda step, done: progress.update(task, description=step, completed=done)
