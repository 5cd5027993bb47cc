"""The hashes of results' files, and an index that finds a period's reference."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("epochs", sa.Column("result_hashes", postgresql.JSONB(none_as_null=True)))
    op.create_index(
        "epochs_unreferenced_idx",
        "epochs",
        ["rig_id", "time"],
        postgresql_where=sa.text("reference_key IS NULL"),
    )
    op.create_index("files_sha256_idx", "files", ["sha256"])
