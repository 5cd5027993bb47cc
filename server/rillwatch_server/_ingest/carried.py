"""Takes in a station's spool that was carried home, by the same steps as one that was sent."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from rillwatch_protocol import MAX_BATCH_RECORDS, Batch, Record
from rillwatch_server._backend import Backend
from rillwatch_server._errors import RefusedError
from rillwatch_server._ingest.handler import Ingest, rig_id_of
from rillwatch_server._outcome import Outcome


def import_records(
    backend: Backend, user: str, records: Iterable[Record], files: Iterable[tuple[str, Path]]
) -> Outcome:
    """Store the records, and the files by their SHA-256, of the rig with this broker user.

    It works while `serve` runs, may be repeated, and changes none of the files.
    """
    with backend.transaction() as session:
        rig_id = rig_id_of(session, user)
    if rig_id is None:
        raise RefusedError(f"{backend.folder.path}: no rig here has the broker user {user!r}")
    ingest, imported, remaining = Ingest(backend), Outcome(), iter(records)
    while batch := tuple(islice(remaining, MAX_BATCH_RECORDS)):
        for one in ingest.store_batch(rig_id, "an imported spool", Batch(records=batch)).records:
            if one.refusal:
                imported.problems.append(f"record {one.id}: {one.refusal}")
            else:
                imported.records += 1
    for sha256, path in files:
        try:
            if ingest.take_file(rig_id, sha256, path):
                imported.files += 1
            else:
                imported.problems.append(f"{path}: the file is damaged: it does not have the hash {sha256}")
        except OSError as error:
            imported.problems.append(f"{error.filename or path}: {error.strerror}")
    return imported
