"""`rillwatch station`: the agent at a rig, and the tools around it."""

import hashlib
import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import progress_bar, refusing, show_warnings

Config = Annotated[Path, typer.Option(help="The station's settings, as 'rig add' writes them.")]
# Stands for the camera of a photo that lies in no camera's folder.
_NO_CAMERA = "unsorted"
_PHOTOS_A_LINE = 20


def run(config: Config) -> None:
    """Log rain, fetch photos and send both to the server, until stopped."""
    from rillwatch_station import StationError, read_settings, run_station

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with refusing(StationError):
        run_station(read_settings(config), stop)


def replay(
    site: Annotated[Path, typer.Argument(help="A site folder with images/CAMERA/.")],
    config: Config,
    patience: Annotated[
        float | None, typer.Option(min=0, help="Give up after so many seconds without the server.")
    ] = None,
) -> None:
    """Send a site's photos as if its rig had just taken them. Run again, it carries on."""
    from rillwatch_station import ReplayEpoch, ReplayPhoto, StationError, read_settings, replay_photos
    from rillwatch_surface import InputError, Photo, group_photos

    def convert(photos: tuple[Photo, ...]) -> tuple[ReplayPhoto, ...]:
        return tuple(
            ReplayPhoto(camera=one.camera or _NO_CAMERA, name=one.name, path=one.path.absolute())
            for one in photos
        )

    show_warnings()
    show_warnings("rillwatch_station")
    with refusing(StationError, InputError):
        configuration = read_settings(config)
        grouping = group_photos(site)
        epochs = [ReplayEpoch(time=epoch.time, photos=convert(epoch.photos)) for epoch in grouping.epochs]
        epochs.append(ReplayEpoch(time=None, photos=convert(grouping.unassigned)))
        spool = _outside(site, configuration.spool)
        with progress_bar() as progress:
            refusals = replay_photos(
                configuration, epochs, spool_folder=spool, patience_s=patience, progress=progress
            )
    for refusal in refusals:
        print(f"error: not stored: {refusal}", file=sys.stderr)
    raise typer.Exit(1 if refusals else 0)


def _outside(site: Path, spool: Path) -> Path:
    """Nothing is written in a site, even when the settings file lies there."""
    if not spool.resolve().is_relative_to(site.resolve()):
        return spool
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return state / "rillwatch" / f"{hashlib.sha256(os.fsencode(spool.resolve())).hexdigest()[:16]}.spool"


def check(
    config: Config,
    shots: Annotated[
        int, typer.Option(min=0, help="The bench test: fire so many shots with each kind of USB session.")
    ] = 0,
) -> None:
    """Try each camera, the controller and the round trip to the server, and say what to fix."""
    from rillwatch_station import StationError, check_station, read_settings

    faults = 0
    with refusing(StationError):
        for finding in check_station(read_settings(config), shots=shots):
            print(f"{'ok ' if finding.ok else 'FIX'}  {finding.part}: {finding.text}", flush=True)
            faults += not finding.ok
    raise typer.Exit(1 if faults else 0)


def status(
    config: Config, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show the backlog and the last known state. Works while the agent runs."""
    from rillwatch_station import StationError, describe_status, read_settings, read_status

    with refusing(StationError):
        configuration = read_settings(config)
        found = read_status(configuration)
    if as_json:
        fields = {
            "backlog": found.backlog.model_dump(
                mode="json", exclude={"held", "month_bytes", "month_budget_bytes"}
            ),
            "refusals": found.refusals,
            "link_fault": found.link_fault,
            "telemetry": found.telemetry and found.telemetry.model_dump(mode="json"),
        }
        print(json.dumps(fields, indent=1))
    else:
        print("\n".join(describe_status(found, configuration)))


def export(
    stick: Annotated[Path, typer.Argument(help="A new folder on the stick, or that of the last export.")],
    config: Config,
) -> None:
    """Copy all that waits to a USB stick, and take in the receipt for the last copy."""
    from rillwatch_station import StationError, export_spool, read_settings

    with refusing(StationError):
        exported = export_spool(read_settings(config).spool, stick)
    if exported.freed:
        print(f"The server has the last copy, so its {exported.freed} photos have left the spool.")
    print(f"Copied {exported.photos} photos and {exported.records} records to {stick}.")


def import_spool(
    spool: Annotated[Path, typer.Argument(help="An export, or a copy of a station's spool folder.")],
    data: Annotated[Path, typer.Option(help="The server's folder.")],
) -> None:
    """At the server: store a spool that was carried home. Works while 'serve' runs."""
    from rillwatch_server import RefusedError, import_records, open_backend
    from rillwatch_station import StationError, leave_receipt, read_carried

    with refusing(StationError, RefusedError), read_carried(spool) as carried:
        if not data.is_dir():
            raise RefusedError(f"{data}: no such folder. Name the one that 'serve' runs on.")
        with open_backend(data) as backend, progress_bar() as progress:

            def files() -> Iterator[tuple[str, Path]]:
                for number, file in enumerate(carried.files):
                    if number % _PHOTOS_A_LINE == 0:
                        progress(
                            f"{number} of {len(carried.files)} photos stored", number / len(carried.files)
                        )
                    yield file

            imported = import_records(backend, carried.user, carried.records, files())
    for problem in imported.problems:
        print(f"warning: {problem}", file=sys.stderr)
    print(f"The server has {imported.files} photos and {imported.records} records from {spool}.")
    if not imported.problems and leave_receipt(spool):
        print("The stick now holds the receipt. The next export to it frees the station's disk.")
    raise typer.Exit(1 if imported.problems else 0)


def register(app: typer.Typer) -> None:
    station = typer.Typer(no_args_is_help=True, help="The agent at a rig, and the tools around it.")
    for command in (run, replay, check, status, export):
        station.command()(command)
    station.command("import")(import_spool)
    app.add_typer(station, name="station")
