"""A mark finds its photo without reading all of the rig's."""

from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_index("photos_rig_id_sha256_idx", "photos", ["rig_id", "sha256"])
