"""The database as one ZIP file: each table in PostgreSQL's COPY text, and the files that its rows name.

Unlike pg_dump's, it needs no program of the database's own version, and loads into an older PostgreSQL as
well as a newer one. The migrations make the tables. The job queue is left out: the epochs say what is due.
"""

import io
import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from psycopg import sql
from sqlalchemy import Engine, text
from sqlalchemy.orm import Session

from rillwatch_server._database import Base
from rillwatch_server._errors import RefusedError
from rillwatch_server._upkeep.holdings import Holding, holdings

_FORMAT = 1
_CONTENTS, _FILES = "contents.json", "files.json"
_KEY = re.compile(r"(photos|results)(/(?!\.\.?(/|$))[^/\0]+)+")
_PIECE_BYTES = 2**20


def write_dump(engine: Engine, file: BinaryIO, now: datetime) -> list[Holding]:
    """Write the database as it is at one instant, whatever changes meanwhile. Gives the files it names."""
    tables = {table.name: [column.name for column in table.columns] for table in Base.metadata.sorted_tables}
    with (
        Session(engine.execution_options(isolation_level="REPEATABLE READ")) as session,
        ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        revision = session.scalar(text("SELECT version_num FROM alembic_version"))
        contents = {"format": _FORMAT, "time": now.isoformat(), "revision": revision, "tables": tables}
        archive.writestr(_CONTENTS, json.dumps(contents))
        archive.writestr(_FILES, json.dumps(files := list(holdings(session))))
        for name, columns in tables.items():
            with (
                archive.open(f"{name}.tsv", "w", force_zip64=True) as member,
                io.BufferedWriter(member, _PIECE_BYTES) as buffered,
                _copying(session, name, columns, "TO STDOUT") as rows,
            ):
                for row in rows:
                    buffered.write(row)
    return files


class Dump:
    """A dump, whose checksums have been checked."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            with ZipFile(path) as archive:
                if damaged := archive.testzip():
                    raise ValueError(f"{damaged} has changed")
                contents = json.loads(archive.read(_CONTENTS))
                if contents["format"] > _FORMAT:
                    raise ValueError("a newer Rillwatch wrote it")
                self.revision: str = contents["revision"]
                self._tables: dict[str, list[str]] = contents["tables"]
                self.files = [Holding(*file) for file in json.loads(archive.read(_FILES))]
            if odd := next((file.key for file in self.files if not _KEY.fullmatch(file.key)), None):
                raise ValueError(f"{odd[:80]!r} is no file of a store")
        except FileNotFoundError:
            raise RefusedError(f"{path}: no such file, so this is no finished backup") from None
        except (OSError, BadZipFile, zlib.error, EOFError, ValueError, LookupError, TypeError) as error:
            raise RefusedError(f"{path}: the backup's database cannot be read: {error}") from None

    def load(self, session: Session) -> None:
        """Replace all rows. The database must be at the dump's revision."""
        names = sql.SQL(", ").join(map(sql.Identifier, self._tables))
        _driver(session).execute(sql.SQL("TRUNCATE {}, procrastinate_jobs CASCADE").format(names))
        with ZipFile(self._path) as archive:
            for name, columns in self._tables.items():
                with (
                    archive.open(f"{name}.tsv") as member,
                    _copying(session, name, columns, "FROM STDIN") as rows,
                ):
                    while piece := member.read(_PIECE_BYTES):
                        rows.write(piece)
                if "id" in columns:
                    _count_on(session, name)


def _count_on(session: Session, table: str) -> None:
    """New rows get ids above those that were loaded."""
    if sequence := session.scalar(text("SELECT pg_get_serial_sequence(:table, 'id')"), {"table": table}):
        highest = sql.SQL("SELECT setval(%s, max(id)) FROM {}").format(sql.Identifier(table))
        _driver(session).execute(highest, [sequence])


@contextmanager
def _copying(session: Session, table: str, columns: list[str], direction: str) -> Iterator[Any]:
    names = sql.SQL(", ").join(map(sql.Identifier, columns))
    statement = sql.SQL("COPY {} ({}) {}").format(sql.Identifier(table), names, sql.SQL(direction))
    with _driver(session).cursor() as cursor:
        cursor.execute("SET LOCAL datestyle = ISO")
        with cursor.copy(statement) as copy:
            yield copy


def _driver(session: Session) -> Any:
    return session.connection().connection.driver_connection
