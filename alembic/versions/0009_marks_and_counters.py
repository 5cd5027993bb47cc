"""The marks of receipts, and when each gauge's counter was in use."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("rigs", sa.Column("mark", sa.BigInteger()))
    op.add_column("rigs", sa.Column("twins_at", sa.DateTime(timezone=True)))
    op.create_index("tips_rig_id_counter_count_idx", "tips", ["rig_id", "counter", "count"])
    op.create_table(
        "counter_spans",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("counter", sa.Text(), nullable=False),
        sa.Column("since", sa.DateTime(timezone=True), nullable=False),
        sa.Column("until", sa.DateTime(timezone=True), nullable=False),
        sa.Column("reported", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="counter_spans_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="counter_spans_pkey"),
    )
    op.create_index("counter_spans_rig_id_idx", "counter_spans", ["rig_id"])
    op.execute(
        "INSERT INTO counter_spans (rig_id, counter, since, until, reported) "
        "SELECT rig_id, counter, min(time), max(time), false FROM tips "
        "WHERE NOT time_uncertain AND time <= received_at + interval '1 hour' "
        "GROUP BY rig_id, counter ORDER BY min(id)"
    )
