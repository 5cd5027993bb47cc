"""Gathers the commands and runs the one that was asked for."""

import importlib
import pkgutil
import sys
from importlib.metadata import version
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
        print(
            f"error: this command needs '{error.name}', which a station's install leaves out. "
            "Install Rillwatch with its server extra: pip install '.[server]'",
            file=sys.stderr,
        )
        sys.exit(2)
