"""Gathers the commands and runs the one that was asked for."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
from traceback import walk_tb
from typing import Annotated

import typer

from rillwatch import _commands


def _print_version(wanted: bool) -> None:
    if wanted:
        print(version("rillwatch"))
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def _options(
        _: Annotated[
            bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Millimetre maps of soil-surface change from photos."""

    for module in pkgutil.iter_modules(_commands.__path__):
        importlib.import_module(f"{_commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    """Run the command line in `sys.argv`."""
    try:
        build_app()(prog_name="rillwatch")
    except ModuleNotFoundError as error:
        callers = (frame.f_globals.get("__package__") or "" for frame, _ in walk_tb(error.__traceback__))
        is_server = any(name.startswith(("rillwatch_server", "rillwatch._demo")) for name in callers)
        extra = "server" if is_server else "surface"
        print(
            f"error: this command needs '{error.name}', which this install leaves out. "
            f"Install Rillwatch with its {extra} extra: pip install '.[{extra}]'",
            file=sys.stderr,
        )
        sys.exit(2)
