"""Tells the server's store from whatever else may be at its path, such as an empty mount point.

The store holds an empty file whose name only this database knows. Without it, nothing is written.
"""

import errno
import io
import secrets
from datetime import UTC, datetime

from sqlalchemy import Engine, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from rillwatch_server._database import File, ServerFact
from rillwatch_server._store.files import Store, StoreError, photo_key

_FACT = "store"  # the mark's name and, after a space, where it was made while there were no photos
_SAMPLE = 20


class StoreMark:
    def __init__(self, engine: Engine, store: Store) -> None:
        self._engine, self._store = engine, store.guarded_by()
        self._name: str | None = None

    def confirm(self, writing: bool, *, may_be_new: bool = True) -> None:
        """Raise `StoreError` unless this is the server's store. For `writing`, mark it if it is not yet.

        One without a mark is the server's if it has the photos, or if there are none and the path is new.
        """
        if self._name and self._store.exists(self._name):
            return
        name, place = self._recorded()
        if self._store.exists(name):
            return
        with Session(self._engine) as session:
            some = session.scalars(select(File.sha256).order_by(File.sha256).limit(_SAMPLE)).all()
        if some:
            ours = 2 * sum(self._store.exists(photo_key(sha256)) for sha256 in some) > len(some)
        else:
            ours = not place or (may_be_new and place != self._store.root)
        if not ours:
            lack = "the database's photos" if some else "the server's mark"
            raise StoreError(
                errno.ENODEV,
                f"{self._store.root} lacks {lack}, so it is not mounted or not the server's store. "
                f"If the old store is lost for good, make an empty file named {name} in this one",
            )
        if writing:
            self.make()

    def make(self) -> None:
        """Take this store for the server's, whatever it holds."""
        name, _ = self._recorded()
        self._store.put(name, io.BytesIO())
        with Session(self._engine) as session, session.begin():
            if session.scalar(select(File.sha256).limit(1)) is None:
                session.get_one(ServerFact, _FACT).value = f"{name} {self._store.root}"

    def _recorded(self) -> tuple[str, str]:
        with Session(self._engine) as session, session.begin():
            if (fact := session.get(ServerFact, _FACT)) is None:
                new = {"name": _FACT, "value": f"store-{secrets.token_hex(6)}", "time": datetime.now(UTC)}
                session.execute(insert(ServerFact).values(new).on_conflict_do_nothing())
                fact = session.get_one(ServerFact, _FACT)
            name, _, place = fact.value.partition(" ")
        self._name = name
        return name, place
