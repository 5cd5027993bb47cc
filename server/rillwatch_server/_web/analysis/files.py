"""Questions about uploaded files. The fields are named like the commands' flags."""

import io
import secrets
import shutil
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import Form, UploadFile
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from sqlalchemy.orm import Session

import rillwatch_surface as surface
from rillwatch_config import first_fault
from rillwatch_server._backend import Backend
from rillwatch_server._campaigns.isolated import run_apart
from rillwatch_server._campaigns.results import Results
from rillwatch_server._database import Discard
from rillwatch_server._database.base import Json
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.analysis.questions import Energy, typed_polygon
from rillwatch_server._web.dependencies import named_rig
from rillwatch_server._web.downloads import zipped
from rillwatch_server._web.paths import API
from rillwatch_server._web.uploads import by_own_names, save_upload
from rillwatch_surface.formats import LoggerOptions

_COMPARISONS_KEPT = timedelta(hours=6)


class Fields(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, sent: dict[str, object]) -> dict[str, object]:
        """A form sends its empty fields too, and a nameless file for one that was not chosen."""
        return {name: value for name, value in sent.items() if getattr(value, "filename", value) != ""}


class LoggerFields(Fields):
    file: UploadFile
    tip: float | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    column: str | None = None
    unit: Literal["mm", "in", "tips"] | None = None
    kind: Literal["depths", "totals"] | None = None
    gauge: Annotated[str | None, Field(max_length=80)] = None

    def options(self) -> LoggerOptions:
        try:
            return LoggerOptions(**self.model_dump(include=set(LoggerOptions.model_fields)))
        except ValidationError as error:
            raise RefusedError(first_fault(error.errors()).cause) from None


class RainFields(LoggerFields):
    energy: Energy = "rusle"


class RoughnessFields(Fields):
    file: UploadFile
    tillage_direction_deg: float | None = None
    polygon: str = ""


class CompareFields(Fields):
    """The first surface is the file `a`, or the DEM of a rig's `epoch`."""

    a: UploadFile | None = None
    rig: str | None = None
    epoch: int | None = None
    b: UploadFile
    core_points: UploadFile | None = None
    method: Literal["m3c2", "c2c", "dod"] = "m3c2"
    normals: Literal["fitted", "vertical"] = "fitted"
    normal_radius: float | None = None
    radius: float | None = None
    max_distance: float | None = None
    cell: float | None = None
    use_precisions: bool = True
    registration_error: float | None = None
    icp: bool = False
    stable: str = ""
    to_metres: bool = False


LoggerForm = Annotated[LoggerFields, Form(media_type="multipart/form-data")]
RainForm = Annotated[RainFields, Form(media_type="multipart/form-data")]
RoughnessForm = Annotated[RoughnessFields, Form(media_type="multipart/form-data")]
CompareForm = Annotated[CompareFields, Form(media_type="multipart/form-data")]


@dataclass(frozen=True)
class UploadedRain:
    rain: surface.Rain
    reading: surface.Reading

    @property
    def said(self) -> Json:
        return {
            "readings": [self.reading],
            "warnings": [f"{self.reading.file}: {one}" for one in self.reading.warnings],
        }


def uploaded_rain(sent: RainFields, scratch: Path, usual_zone: str | None = None) -> UploadedRain:
    with by_own_names(scratch), surface.readings() as read:
        path = save_upload(sent.file, scratch)
        rain = sent.options().read_rain(path, ZoneInfo(usual_zone) if usual_zone else None)
    return UploadedRain(rain, replace(read[0], file=path.name))


def uploaded_roughness(sent: RoughnessFields, scratch: Path) -> Json:
    options = {"tillage_direction_deg": sent.tillage_direction_deg, "polygon": typed_polygon(sent.polygon)}
    with by_own_names(scratch):
        answer = run_apart("roughness", {"dem": save_upload(sent.file, scratch, "dem")}, options, scratch)
    return answer.pop("roughness") | answer


def compared(sent: CompareFields, backend: Backend, session: Session, scratch: Path) -> Json:
    """The statistics, and the addresses at which the map and the distances stay for some hours."""
    files = {"a": _first_surface(sent, backend, session, scratch), "b": save_upload(sent.b, scratch, "b")}
    files |= {"core_points": save_upload(sent.core_points, scratch, "core")} if sent.core_points else {}
    options = sent.model_dump(exclude={"a", "rig", "epoch", "b", "core_points"})
    options["stable"] = [polygon] if (polygon := typed_polygon(sent.stable)) else []
    with by_own_names(scratch):
        answer = run_apart("compare", files, options, scratch)
    key = f"comparisons/{secrets.token_hex(16)}"
    with backend.transaction() as own:  # before the files, so that none can be left for good
        own.add(Discard(key=key, remove_at=backend.now() + _COMPARISONS_KEPT))
    backend.store.put(f"{key}/map.png", io.BytesIO((scratch / "map.png").read_bytes()))
    with zipped(sorted(scratch.glob("distances.csv*")), scratch / "distances.zip").open("rb") as table:
        backend.store.put(f"{key}/distances.zip", table)
    return answer | {"map": f"{API}/{key}/map.png", "distances": f"{API}/{key}/distances.zip"}


def _first_surface(sent: CompareFields, backend: Backend, session: Session, scratch: Path) -> Path:
    if sent.a:
        return save_upload(sent.a, scratch, "a")
    if sent.rig is None:
        raise RefusedError("give the first surface as the file “a”, or name a “rig” and its “epoch”")
    results = Results(session, backend.store, named_rig(sent.rig, session), scratch)
    epoch = results.measured(sent.epoch)
    dem = results.folder(epoch.result_key, ["dem.tif"]) / "dem.tif"
    return Path(shutil.copy(dem, scratch / f"epoch-{epoch.id}-dem.tif"))
