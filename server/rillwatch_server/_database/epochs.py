"""Epochs, their figures and their precision maps."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Json
from rillwatch_server._database.records import Recorded, record_indexes

IN_WORK = ("queued", "running")
PENDING = ("waiting", *IN_WORK)


class Epoch(Recorded, Base):
    """A station's trigger, and what was measured from the photos that answer it.

    While it is measured again, `status` is one of `PENDING` and the last result stays in place.
    One that is "ok" and has no `result_key` was thinned: it has its figures, but no maps.
    `flags`, `usable` and `better_reference` are the last result's, as the figures are.
    """

    __tablename__ = "epochs"
    __table_args__ = (
        *record_indexes(),
        Index("epochs_waiting_idx", "wait_until", postgresql_where=text("wait_until IS NOT NULL")),
        Index("epochs_in_work_idx", "rig_id", postgresql_where=text("status IN ('queued', 'running')")),
        Index("epochs_unreferenced_idx", "rig_id", "time", postgresql_where=text("reference_key IS NULL")),
        Index("epochs_crashed_idx", "rig_id", "time", postgresql_where=text("crashes + interruptions > 0")),
        Index("epochs_better_idx", "rig_id", "time", postgresql_where=text("better_reference")),
        Index("epochs_engine_idx", "engine"),
        Index("epochs_starting_idx", "rig_id", "time", postgresql_where=text("starts_period")),
        Index("epochs_promoted_idx", "rig_id", "time", postgresql_where=text("stands_from IS NOT NULL")),
    )

    kind: Mapped[str]
    priority: Mapped[int]  # the station's: lowest first
    cameras: Mapped[list[str]]
    missed: Mapped[list[str]]

    status: Mapped[str] = mapped_column(default="waiting")
    reason: Mapped[str | None]
    wait_until: Mapped[datetime | None]  # when to stop waiting for more photos
    queued_at: Mapped[datetime | None]
    job_id: Mapped[int | None]  # None while it is queued behind a possible reference
    started_at: Mapped[datetime | None]
    crashes: Mapped[int] = mapped_column(default=0)
    interruptions: Mapped[int] = mapped_column(default=0)

    # What the result was made from. `recipe` is a digest of its photos and of what it uses of the site.
    recipe: Mapped[str | None]
    engine: Mapped[str | None]  # its version
    site_version: Mapped[int | None]
    photo_hashes: Mapped[Json | None] = mapped_column(deferred=True)  # by name in the result
    reference_id: Mapped[int | None]
    reference_key: Mapped[str | None]
    link_given: Mapped[str | None]  # the time of the link across a repair that the epoch before handed on

    measured_at: Mapped[datetime | None]
    result_key: Mapped[str | None]  # its folder in the store; each measurement gets a new one
    result_files: Mapped[list[str]] = mapped_column(default=list)
    result_hashes: Mapped[Json | None] = mapped_column(deferred=True)  # SHA-256 by file name
    result: Mapped[Json | None] = mapped_column(deferred=True)  # the library's EpochResult
    mean_change: Mapped[float | None]
    mean_change_95: Mapped[float | None]
    soil_loss: Mapped[float | None]
    soil_loss_95: Mapped[float | None]
    coverage: Mapped[float | None]
    median_precision: Mapped[float | None]
    median_lod: Mapped[float | None]
    flags: Mapped[list[str]] = mapped_column(default=list)
    usable: Mapped[bool] = mapped_column(default=False)
    better_reference: Mapped[bool] = mapped_column(default=False)
    starts_period: Mapped[bool] = mapped_column(default=False)  # nothing linked it to `reference_key`

    # Once it has been tried as a better reference: the time of the period's first usable epoch, whose place
    # it takes, and its rank among those that took it. The highest holds it, and 0 proved unusable.
    stands_from: Mapped[datetime | None]
    promotion: Mapped[int] = mapped_column(default=0)

    @property
    def is_reference(self) -> bool:
        """By its last result. One that is not usable may have no reference either, and is none."""
        return self.usable and (self.reference_key is None or self.starts_period)


IS_REFERENCE = (Epoch.status == "ok") & Epoch.usable & (Epoch.reference_key.is_(None) | Epoch.starts_period)


class PrecisionMap(Base):
    """σx, σy and σz of an epoch, as a compressed GeoTIFF."""

    __tablename__ = "precision_maps"

    epoch_id: Mapped[int] = mapped_column(ForeignKey("epochs.id", ondelete="CASCADE"), primary_key=True)
    geotiff: Mapped[bytes]


class Discard(Base):
    """A file or folder of the store that no row names. It goes once nothing can still be using it."""

    __tablename__ = "discards"

    key: Mapped[str] = mapped_column(primary_key=True)
    remove_at: Mapped[datetime]
