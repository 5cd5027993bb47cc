"""An alert's advice apart from its message, and rigs that are renamed or retired."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY

revision = "0014"
down_revision = "0013"

# Every message so far was "WHAT Since 1 May 2024, 06:01 UTC. ADVICE".
_AFTER_THE_TIME = r" Since \d+ \w+ \d+, \d\d.\d\d [^.]+\. (.*)$"
FIND_ADVICE = f"UPDATE alerts SET advice = coalesce(substring(message FROM '{_AFTER_THE_TIME}'), '')"


def upgrade() -> None:
    op.add_column("alerts", sa.Column("advice", sa.Text(), nullable=False, server_default=""))
    op.add_column("rigs", sa.Column("former_names", ARRAY(sa.Text()), nullable=False, server_default="{}"))
    op.add_column("rigs", sa.Column("retired_at", sa.DateTime(timezone=True)))
    op.alter_column("alerts", "advice", server_default=None)
    op.alter_column("rigs", "former_names", server_default=None)
    op.execute(FIND_ADVICE)
