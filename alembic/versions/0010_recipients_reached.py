"""Which of its recipients a notice has reached."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("notices", sa.Column("reached", postgresql.ARRAY(sa.Text()), nullable=True))
