"""Orders to a station. Each has an expiry, so that an old one is never obeyed, and gets an answer."""

import uuid
from datetime import datetime, timedelta

from pydantic import ValidationError
from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import Command, Rig
from rillwatch_server._errors import RefusedError

# A photo or a power cut is wanted now or not at all. Settings may wait for the link.
LIFETIMES = {
    "photograph": timedelta(minutes=10),
    "power cycle": timedelta(minutes=10),
    "schedule": timedelta(days=7),
    "accept settings": timedelta(days=1),
}
_MOST_OPEN = 20  # all open commands are repeated after each probe


def send_command(
    session: Session,
    rig: Rig,
    action: str,
    author: str,
    now: datetime,
    *,
    camera: str | None = None,
    schedule: protocol.Schedule | None = None,
) -> Command:
    """Store an order, which goes out within a second. Its `outcome` is filled in later."""
    if action not in LIFETIMES:
        raise RefusedError(f"a command is one of: {', '.join(LIFETIMES)}")
    if (action == "schedule") != (schedule is not None):
        raise RefusedError("a schedule goes with the command 'schedule', and with no other")
    unanswered = Command.rig_id == rig.id, Command.outcome.is_(None), Command.expires > now
    if action == "schedule":  # two could otherwise be obeyed in the wrong order
        session.execute(
            update(Command).where(*unanswered, Command.action == action).values(outcome="replaced")
        )
    if (session.scalar(select(func.count()).where(*unanswered)) or 0) >= _MOST_OPEN:
        raise RefusedError(f"{rig.name} has {_MOST_OPEN} commands still to answer")
    command = Command(
        id=uuid.uuid4().hex,
        rig_id=rig.id,
        action=action,
        camera=camera,
        schedule=schedule.model_dump(mode="json") if schedule else None,
        author=author,
        created_at=now,
        expires=now + LIFETIMES[action],
    )
    try:
        _message(command)
    except ValidationError:
        raise RefusedError(f"{(camera or '')[:80]!r} is not a camera's name") from None
    session.add(command)
    session.flush()
    return command


def take_commands(
    session: Session, now: datetime, rig_id: int | None = None
) -> list[tuple[str, protocol.Command]]:
    """Broker users and messages: all that one rig has yet to answer, or without a rig all never sent."""
    which = Command.rig_id == rig_id if rig_id else Command.sent_at.is_(None)
    query = select(Command, Rig.broker_user).join(Rig).order_by(Command.created_at)
    rows = session.execute(query.where(which, Command.outcome.is_(None), Command.expires > now)).all()
    for command, _ in rows:
        command.sent_at = command.sent_at or now
    return [(user, _message(command)) for command, user in rows]


def record_answer(session: Session, rig: Rig, answer: protocol.Answer) -> None:
    """An answer that was long on its way still replaces "expired"."""
    session.execute(
        update(Command)
        .where(Command.id == answer.command, Command.rig_id == rig.id)
        .values(
            outcome=answer.outcome, detail=answer.detail, trigger_id=answer.trigger, answered_at=answer.time
        )
    )


def expire_commands(session: Session, now: datetime) -> None:
    session.execute(
        update(Command)
        .where(Command.outcome.is_(None), Command.expires <= now)
        .values(outcome="expired", detail="The station did not answer in time.")
    )


def _message(command: Command) -> protocol.Command:
    names = "id", "action", "expires", "camera", "schedule", "previews"
    return protocol.Command.model_validate({name: getattr(command, name) for name in names})
