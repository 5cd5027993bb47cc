"""Loggers' files, and which gauges serve a rig."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.create_table(
        "weather_files",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("rig_id", sa.BigInteger(), sa.ForeignKey("rigs.id"), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("options", JSONB(), nullable=False),
        sa.Column("start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("rain_mm", sa.Double()),
        sa.Column("temperatures", sa.BigInteger(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("record", sa.LargeBinary(), nullable=False),
        sa.UniqueConstraint("rig_id", "name"),
    )
    op.create_table(
        "gauge_choices",
        sa.Column("rig_id", sa.BigInteger(), sa.ForeignKey("rigs.id"), primary_key=True),
        sa.Column("own", sa.Boolean(), nullable=False),
        sa.Column("shared_id", sa.BigInteger(), sa.ForeignKey("rigs.id")),
    )
