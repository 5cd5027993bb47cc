"""A rig's plan, the checks of its aim, and commands that ask for previews."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.add_column("commands", sa.Column("previews", sa.Boolean()))
    op.create_table(
        "plans",
        sa.Column("rig_id", sa.BigInteger(), sa.ForeignKey("rigs.id"), primary_key=True, autoincrement=False),
        sa.Column("document", JSONB(), nullable=False),
    )
    op.create_table(
        "checks",
        sa.Column("id", sa.BigInteger(), sa.Identity(), primary_key=True),
        sa.Column("rig_id", sa.BigInteger(), sa.ForeignKey("rigs.id"), nullable=False),
        sa.Column("command_id", sa.Text(), sa.ForeignKey("commands.id"), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("open", sa.Boolean(), nullable=False),
        sa.Column("pictures", JSONB(), nullable=False),
        sa.Column("from_previews", sa.Boolean(), nullable=False),
        sa.Column("findings", JSONB()),
        sa.Column("failure", sa.Text()),
    )
    op.create_index("checks_rig_id_id_idx", "checks", ["rig_id", "id"])
    op.create_index("checks_open_idx", "checks", ["id"], postgresql_where=sa.text("open"))
