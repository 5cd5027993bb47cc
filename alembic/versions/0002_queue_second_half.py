"""The job queue's tables as Procrastinate 3.10 has them."""

from rillwatch_server._database.migrate import apply_queue_scripts

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    apply_queue_scripts(
        "02.08.00_01_add_additional_params_to_retry_job.sql",
        "03.04.00_50_post_add_retry_failed_job_procedure.sql",
    )
