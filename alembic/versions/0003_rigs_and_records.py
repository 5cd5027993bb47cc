"""Rigs, what stations send, and epochs."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "rigs",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("broker_user", sa.Text(), nullable=False),
        sa.Column("password_salt", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=False),
        sa.Column("timezone", sa.Text(), nullable=False),
        sa.Column("tillage", postgresql.ARRAY(sa.DateTime(timezone=True)), nullable=False),
        sa.Column("place", postgresql.JSONB()),
        sa.Column("last_heard", sa.DateTime(timezone=True)),
        sa.Column("hearing_since", sa.DateTime(timezone=True)),
        sa.Column("report", postgresql.JSONB()),
        sa.Column("report_time", sa.DateTime(timezone=True)),
        sa.Column("thresholds", postgresql.JSONB(), nullable=False),
        sa.Column("maintenance_until", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id", name="rigs_pkey"),
        sa.UniqueConstraint("broker_user", name="rigs_broker_user_key"),
        sa.UniqueConstraint("name", name="rigs_name_key"),
    )
    op.create_table(
        "site_versions",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("survey_from", sa.DateTime(timezone=True)),
        sa.Column("document", postgresql.JSONB(), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="site_versions_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="site_versions_pkey"),
        sa.UniqueConstraint("rig_id", "number", name="site_versions_rig_id_number_key"),
    )
    op.create_table(
        "visits",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="visits_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="visits_pkey"),
    )
    op.create_index("visits_rig_id_time_idx", "visits", ["rig_id", "time"])
    op.create_table(
        "commands",
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("camera", sa.Text()),
        sa.Column("schedule", postgresql.JSONB()),
        sa.Column("author", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires", sa.DateTime(timezone=True), nullable=False),
        sa.Column("sent_at", sa.DateTime(timezone=True)),
        sa.Column("answered_at", sa.DateTime(timezone=True)),
        sa.Column("outcome", sa.Text()),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("trigger_id", sa.Text()),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="commands_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="commands_pkey"),
    )
    op.create_index("commands_open_idx", "commands", ["rig_id"], postgresql_where=sa.text("outcome IS NULL"))
    op.create_index("commands_rig_id_created_at_idx", "commands", ["rig_id", "created_at"])
    op.create_table(
        "tips",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("counter", sa.Text(), nullable=False),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("depth_mm", sa.Double(), nullable=False),
        sa.Column("suspect", sa.Text()),
        sa.Column("record_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time_uncertain", sa.Boolean(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="tips_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="tips_pkey"),
        sa.UniqueConstraint("rig_id", "record_id", name="tips_rig_id_record_id_key"),
    )
    op.create_index("tips_rig_id_time_id_idx", "tips", ["rig_id", "time", "id"])
    op.create_table(
        "gaps",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("end", sa.DateTime(timezone=True), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("untimed_tips", sa.BigInteger(), nullable=False),
        sa.Column("record_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time_uncertain", sa.Boolean(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="gaps_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="gaps_pkey"),
        sa.UniqueConstraint("rig_id", "record_id", name="gaps_rig_id_record_id_key"),
    )
    op.create_index("gaps_rig_id_time_id_idx", "gaps", ["rig_id", "time", "id"])
    op.create_table(
        "telemetry",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("battery_v", sa.Double()),
        sa.Column("panel_v", sa.Double()),
        sa.Column("temperature_c", sa.Double()),
        sa.Column("humidity_pct", sa.Double()),
        sa.Column("soil_moisture", sa.Double()),
        sa.Column("backlog_photos", sa.BigInteger(), nullable=False),
        sa.Column("report", postgresql.JSONB()),
        sa.Column("record_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time_uncertain", sa.Boolean(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="telemetry_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="telemetry_pkey"),
        sa.UniqueConstraint("rig_id", "record_id", name="telemetry_rig_id_record_id_key"),
    )
    op.create_index("telemetry_rig_id_time_id_idx", "telemetry", ["rig_id", "time", "id"])
    op.create_table(
        "photos",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("camera", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("format", sa.Text(), nullable=False),
        sa.Column("shot", sa.Text(), nullable=False),
        sa.Column("trigger_id", sa.Text()),
        sa.Column("serial", sa.Text()),
        sa.Column("camera_time", sa.Text()),
        sa.Column("stored", sa.Boolean(), nullable=False),
        sa.Column("problem", sa.Text()),
        sa.Column("record_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time_uncertain", sa.Boolean(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="photos_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="photos_pkey"),
        sa.UniqueConstraint("rig_id", "record_id", name="photos_rig_id_record_id_key"),
    )
    op.create_index(
        "photos_awaited_idx", "photos", ["rig_id", "sha256"], postgresql_where=sa.text("NOT stored")
    )
    op.create_index("photos_rig_id_camera_time_idx", "photos", ["rig_id", "camera", "time"])
    op.create_index("photos_rig_id_time_id_idx", "photos", ["rig_id", "time", "id"])
    op.create_index("photos_rig_id_trigger_id_idx", "photos", ["rig_id", "trigger_id"])
    op.create_table(
        "other_records",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("record_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time_uncertain", sa.Boolean(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="other_records_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="other_records_pkey"),
        sa.UniqueConstraint("rig_id", "record_id", name="other_records_rig_id_record_id_key"),
    )
    op.create_index("other_records_rig_id_time_id_idx", "other_records", ["rig_id", "time", "id"])
    op.create_table(
        "files",
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("size", sa.BigInteger(), nullable=False),
        sa.Column("stored_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="files_rig_id_fkey"),
        sa.PrimaryKeyConstraint("rig_id", "sha256", name="files_pkey"),
    )
    op.create_table(
        "rejects",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger()),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("payload", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="rejects_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="rejects_pkey"),
        sa.UniqueConstraint("digest", name="rejects_digest_key"),
    )
    op.create_index("rejects_rig_id_time_id_idx", "rejects", ["rig_id", "time", "id"])
    op.create_table(
        "epochs",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("rig_id", sa.BigInteger(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("priority", sa.BigInteger(), nullable=False),
        sa.Column("cameras", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("missed", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("wait_until", sa.DateTime(timezone=True)),
        sa.Column("queued_at", sa.DateTime(timezone=True)),
        sa.Column("job_id", sa.BigInteger()),
        sa.Column("started_at", sa.DateTime(timezone=True)),
        sa.Column("crashes", sa.BigInteger(), nullable=False),
        sa.Column("interruptions", sa.BigInteger(), nullable=False),
        sa.Column("recipe", sa.Text()),
        sa.Column("site_version", sa.BigInteger()),
        sa.Column("photo_hashes", postgresql.JSONB()),
        sa.Column("reference_id", sa.BigInteger()),
        sa.Column("reference_key", sa.Text()),
        sa.Column("measured_at", sa.DateTime(timezone=True)),
        sa.Column("result_key", sa.Text()),
        sa.Column("result_files", postgresql.ARRAY(sa.Text()), nullable=False),
        sa.Column("result", postgresql.JSONB()),
        sa.Column("mean_change", sa.Double()),
        sa.Column("mean_change_95", sa.Double()),
        sa.Column("soil_loss", sa.Double()),
        sa.Column("soil_loss_95", sa.Double()),
        sa.Column("coverage", sa.Double()),
        sa.Column("median_precision", sa.Double()),
        sa.Column("median_lod", sa.Double()),
        sa.Column("record_id", sa.Text(), nullable=False),
        sa.Column("revision", sa.BigInteger(), nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("time_uncertain", sa.Boolean(), nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["rig_id"], ["rigs.id"], name="epochs_rig_id_fkey"),
        sa.PrimaryKeyConstraint("id", name="epochs_pkey"),
        sa.UniqueConstraint("rig_id", "record_id", name="epochs_rig_id_record_id_key"),
    )
    op.create_index(
        "epochs_crashed_idx",
        "epochs",
        ["rig_id", "time"],
        postgresql_where=sa.text("crashes + interruptions > 0"),
    )
    op.create_index(
        "epochs_in_work_idx",
        "epochs",
        ["rig_id"],
        postgresql_where=sa.text("status IN ('queued', 'running')"),
    )
    op.create_index("epochs_rig_id_time_id_idx", "epochs", ["rig_id", "time", "id"])
    op.create_index(
        "epochs_waiting_idx", "epochs", ["wait_until"], postgresql_where=sa.text("wait_until IS NOT NULL")
    )
    op.create_table(
        "precision_maps",
        sa.Column("epoch_id", sa.BigInteger(), nullable=False),
        sa.Column("geotiff", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["epoch_id"], ["epochs.id"], name="precision_maps_epoch_id_fkey", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("epoch_id", name="precision_maps_pkey"),
    )
    op.create_table(
        "discards",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("remove_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("key", name="discards_pkey"),
    )
