"""The job queue's tables, up to the script whose new enum values must be committed before their use."""

from rillwatch_server._database.migrate import apply_queue_scripts

revision = "0001"
down_revision = None


def upgrade() -> None:
    apply_queue_scripts("00.00.00_01_initial.sql", "02.06.00_01_add_cancel_states.sql")
