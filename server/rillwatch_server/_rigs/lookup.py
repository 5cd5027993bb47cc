"""Finds rigs, and checks the text that people type about them."""

from sqlalchemy import any_, select
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig
from rillwatch_server._errors import RefusedError

MAX_TEXT_CHARACTERS = 4000


def find_rig(session: Session, name: str) -> Rig | None:
    return session.scalar(select(Rig).where(Rig.name == name)) if name.isprintable() else None


def find_renamed(session: Session, name: str) -> Rig | None:
    """The rig that once had this name."""
    return session.scalar(select(Rig).where(any_(Rig.former_names) == name)) if name.isprintable() else None


def lock_rig(session: Session, rig_id: int) -> Rig:
    """The rig as it is now. All changes to its epochs are made under this lock, one transaction at a time."""
    session.flush()
    query = select(Rig).where(Rig.id == rig_id).with_for_update(key_share=True)
    return session.scalars(query.execution_options(populate_existing=True)).one()


def typed_text(text: str) -> str:
    """A comment or log entry, as it can be stored."""
    if len(text) > MAX_TEXT_CHARACTERS:
        raise RefusedError(f"the text has {len(text)} characters; the limit is {MAX_TEXT_CHARACTERS}")
    return text.replace("\0", "").encode(errors="replace").decode().strip()
