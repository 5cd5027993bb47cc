"""What a rig was planned as, and the checks of its aim."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Json, Key, RigId


class RigPlan(Base):
    """With its cameras and targets, proposed or not."""

    __tablename__ = "plans"

    rig_id: Mapped[int] = mapped_column(ForeignKey("rigs.id"), primary_key=True)
    document: Mapped[Json]


class Check(Base):
    """The photos of one command, judged. It is `open` while better ones may still come."""

    __tablename__ = "checks"
    __table_args__ = (
        Index(None, "rig_id", "id"),
        Index("checks_open_idx", "id", postgresql_where=text("open")),
    )

    id: Mapped[Key]
    rig_id: Mapped[RigId]
    command_id: Mapped[str] = mapped_column(ForeignKey("commands.id"))
    created_at: Mapped[datetime]
    open: Mapped[bool] = mapped_column(default=True)
    pictures: Mapped[Json] = mapped_column(default=dict)  # by camera, the hash of what was judged
    from_previews: Mapped[bool] = mapped_column(default=False)
    findings: Mapped[Json | None]
    failure: Mapped[str | None]  # why there are none
