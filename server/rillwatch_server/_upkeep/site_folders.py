"""A rig made from a site folder."""

from dataclasses import replace
from pathlib import Path

from rillwatch_server._backend import Backend
from rillwatch_server._broker.accounts import write_mosquitto_files
from rillwatch_server._disk import file_hash, write_whole
from rillwatch_server._epochs.site_changes import save_site
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import find_rig
from rillwatch_server._rigs.register import check_name, create_rig, settings_text, station_table
from rillwatch_server._settings.values import read_table
from rillwatch_surface import InputError, Site, read_site


def add_rig(backend: Backend, name: str, site: Path, config: Path) -> None:
    """Register the rig with the site folder's contents, and write its station's settings to `config`.

    For a rig that exists, the site becomes its next version, and a settings file keeps what was edited in it.
    """
    check_name(name)
    try:
        contents = marks_by_hash(read_site(site), site)
    except InputError as error:
        raise RefusedError(str(error)) from None
    edited = read_table(config)
    if edited and edited.get("rig") != name:
        raise RefusedError(
            f"{config}: holds something other than the settings of '{name}'. Name another file."
        )
    with backend.transaction() as session:
        if rig := find_rig(session, name):
            save_site(session, rig, contents, "rig add", backend.now())
        else:
            rig = create_rig(backend, session, name, contents, "rig add")
        fresh = station_table(backend, session, rig)
        table = {**fresh, **edited, "broker": {**edited.get("broker", {}), **fresh["broker"]}}
        try:  # before the commit, so that a refusal leaves no rig behind
            write_whole(config, settings_text(table).encode())
        except OSError as error:
            raise RefusedError(f"{config}: cannot be written: {error.strerror}") from None
    write_mosquitto_files(backend)


def marks_by_hash(site: Site, folder: Path) -> Site:
    """Marks follow a photo's bytes, whatever it is called later. Those of an absent photo keep its name."""
    marks = {}
    for name, labels in site.marks.items():
        try:
            marks[file_hash(folder / name)] = labels
        except OSError:
            marks[name] = labels
    return replace(site, marks=marks)
