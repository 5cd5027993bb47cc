"""Plots that are surveyed by hand, and their photos."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    for table in ("rigs", "photos"):
        op.add_column(table, sa.Column("hand_held", sa.Boolean(), nullable=False, server_default=sa.false()))
        op.alter_column(table, "hand_held", server_default=None)
