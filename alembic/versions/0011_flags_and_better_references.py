"""An epoch's flags, whether it is usable, and its standing as a better reference."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    for column in (
        sa.Column("flags", ARRAY(sa.Text()), nullable=False, server_default="{}"),
        sa.Column("usable", sa.Boolean(), nullable=False, server_default="true"),
        sa.Column("better_reference", sa.Boolean(), nullable=False, server_default="false"),
        sa.Column("promotion", sa.BigInteger(), nullable=False, server_default="0"),
    ):
        op.add_column("epochs", column)
        op.alter_column("epochs", column.name, server_default=None)
    op.add_column("epochs", sa.Column("stands_from", sa.DateTime(timezone=True)))
    # Most epochs are ok, so few rows are rewritten. One that is being measured again goes by its last result.
    op.execute(
        "UPDATE epochs SET usable = false WHERE status <> 'ok' AND result ->> 'status' IS DISTINCT FROM 'ok'"
    )
    for name, which in (("better", "better_reference"), ("promoted", "stands_from IS NOT NULL")):
        op.create_index(f"epochs_{name}_idx", "epochs", ["rig_id", "time"], postgresql_where=sa.text(which))
