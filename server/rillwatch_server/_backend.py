"""The settings, database and file store that every part of the server works on."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import psycopg
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from rillwatch_server._database.connect import open_engine
from rillwatch_server._database.embedded import EmbeddedPostgres
from rillwatch_server._database.migrate import migrate
from rillwatch_server._errors import RefusedError
from rillwatch_server._settings.addresses import public_addresses
from rillwatch_server._settings.folder import KEY_FILE, Addresses, DataFolder
from rillwatch_server._settings.values import Settings, read_settings
from rillwatch_server._store.files import Store
from rillwatch_server._store.mark import StoreMark

Clock = Callable[[], datetime]


def real_time() -> datetime:
    return datetime.now(UTC)


@dataclass(frozen=True)
class Backend:
    """An open server folder: its settings, database, store and clock. `open_backend` gives one."""

    folder: DataFolder
    settings: Settings
    database_url: str
    engine: Engine
    store: Store
    now: Clock
    embedded: EmbeddedPostgres | None

    @contextmanager
    def transaction(self) -> Iterator[Session]:
        """Commits at the end unless something was raised. Rows stay readable afterwards."""
        with Session(self.engine, expire_on_commit=False) as session, session.begin():
            yield session

    def addresses(self) -> Addresses:
        """What `serve` recorded, unless the settings name public addresses or it has never run."""
        planned = public_addresses(self.settings)
        recorded = self.folder.recorded_addresses() or planned
        return Addresses(
            planned.url if self.settings.public_url else recorded.url,
            planned.broker_url if self.settings.public_broker_url else recorded.broker_url,
        )


def is_server_folder(data: Path) -> bool:
    """Whether a server has run there. `open_backend` would make a new one in any other folder."""
    return Path(data, KEY_FILE).exists()


def open_backend(data: Path, *, clock: Clock = real_time, **settings: Any) -> AbstractContextManager[Backend]:
    """The server's data in the folder `data`, whether or not `serve` is running on it."""
    folder = DataFolder(Path(data))
    return connected(folder, read_settings(folder.settings_file, settings, folder.recorded_settings()), clock)


@contextmanager
def connected(
    folder: DataFolder, settings: Settings, clock: Clock = real_time, *, migrated: bool = True
) -> Iterator[Backend]:
    where = settings.store_url or str(folder.store)
    store = Store(where if "://" in where else folder.path / where, settings.store_options)
    with ExitStack() as stack:
        embedded, url = None, settings.database_url
        if url is None:
            embedded = stack.enter_context(EmbeddedPostgres(folder.postgres, folder.secret("database")))
            url = embedded.url
        engine = open_engine(url)
        stack.callback(engine.dispose)
        try:
            engine.connect().close()
            if migrated:
                migrate(engine, url)
        except (psycopg.Error, DBAPIError) as error:
            cause = str(getattr(error, "orig", error)).strip().splitlines()[0]
            source = "database_url" if embedded is None else folder.postgres
            raise RefusedError(f"{source}: the database cannot be used: {cause}") from None
        store = store.guarded_by(StoreMark(engine, store).confirm)
        yield Backend(folder, settings, url, engine, store, clock, embedded)
