"""`demo`."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from rillwatch._commands.serve import Data, _stop_on_signals
from rillwatch._console import progress_bar, refusing


def _fail(reason: object) -> NoReturn:
    print(f"error: the demo did not finish: {reason}", file=sys.stderr)
    raise typer.Exit(1)


def demo(
    data: Data = Path("demo-data"),
    port: Annotated[int | None, typer.Option(help="For the pages; 8000 at first, 0 for any.")] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Exit when the epochs and the alert are stored.")
    ] = False,
) -> None:
    """Run the whole system on a simulated field: a dry day, a storm that cuts a rill, and a dead camera."""
    stop = _stop_on_signals()
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # a closed terminal must leave no database running
        signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))
    # A shell that is set up for a real server must not send simulated rain to its database or broker.
    for name in [name for name in os.environ if name.upper().startswith("RILLWATCH_")]:
        del os.environ[name]
    from rillwatch._demo.run import DemoError, open_demo
    from rillwatch_server import RefusedError
    from rillwatch_station import StationError

    print(f"Starting a database, a broker, the server and a station in {data}.", file=sys.stderr, flush=True)
    summary = None
    try:
        with refusing(RefusedError, StationError), open_demo(data, port, stop) as running:
            if running:
                print(f"Open {running.address}", flush=True)
                with progress_bar() as progress:
                    summary = running.play(progress)
            if running and summary:
                print(summary, flush=True)
                if not once:
                    print(f"The rig stays live until Ctrl-C. Open {running.address}", flush=True)
                    running.carry_on()
    except DemoError as error:
        _fail(error)
    if once and summary is None:
        _fail("it was stopped. Run it again to carry on.")


def register(app: typer.Typer) -> None:
    app.command()(demo)
