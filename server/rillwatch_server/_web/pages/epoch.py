"""A rig's epochs, one epoch, and one of its photos, in which targets can be put right."""

from dataclasses import dataclass
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Form, HTTPException, Request, Response
from sqlalchemy import select, tuple_
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Photo
from rillwatch_server._epochs.inputs import photos_of
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._epochs.site_changes import set_mark
from rillwatch_server._epochs.survey_labels import markable_labels
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._web.api.paging import Paging
from rillwatch_server._web.api.replies import WHY_PENDING
from rillwatch_server._web.dependencies import (
    AS_TECHNICIAN,
    Db,
    Scratch,
    Technician,
    TheBackend,
    TheEpoch,
    TheImage,
    TheRig,
)
from rillwatch_server._web.drawing.layers import EpochMaps
from rillwatch_server._web.drawing.previews import size_px
from rillwatch_server._web.pages.forms import Text, Ticked
from rillwatch_server._web.paths import API, epoch_path
from rillwatch_server._web.rendering import done, page

router = APIRouter(prefix="/rigs/{name}/epochs")

Pixel = Annotated[float | None, Form(allow_inf_nan=False)]


@dataclass(frozen=True)
class _Mark:
    label: str
    u: float
    v: float
    style: str  # "found", "rejected" or "given"


@router.get("")
def epochs(request: Request, rig: TheRig, session: Db, paging: Paging, status: str = "") -> Response:
    own = select(Epoch).where(Epoch.rig_id == rig.id)
    paging.order = "newest"
    rows, more = paging.rows(session, own.where(Epoch.status == status) if status else own, Epoch.time)
    return page(request, "epochs.html", rig=rig, epochs=rows, more=more)


@router.get("/{epoch_id}")
def epoch_page(
    request: Request, rig: TheRig, epoch: TheEpoch, session: Db, backend: TheBackend, scratch: Scratch
) -> Response:
    result, photos = epoch.result or {}, photos_of(session, epoch)
    own, place = select(Epoch).where(Epoch.rig_id == rig.id).limit(1), tuple_(Epoch.time, Epoch.id)
    here = (epoch.time, epoch.id)
    try:
        sheets = EpochMaps(backend.store, epoch, scratch).sheets(API + epoch_path(rig, epoch))
    except OSError:  # the figures and photos are still worth showing
        sheets = None
    return page(
        request,
        "epoch.html",
        rig=rig,
        epoch=epoch,
        result=result,
        pending=WHY_PENDING.get(epoch.status),
        sheets=sheets,
        photos=[(photo, _found(result, photo), _lens_size(result, photo)) for photo in photos],
        frames_of=lambda video: _frames(result, video),
        local_time=epoch.time.astimezone(ZoneInfo(rig.timezone)),
        silent=sorted(set(epoch.cameras) - {photo.camera for photo in photos}),
        reference=session.get(Epoch, epoch.reference_id) if epoch.reference_id else None,
        before=session.scalar(own.where(place < here).order_by(Epoch.time.desc(), Epoch.id.desc())),
        after=session.scalar(own.where(place > here).order_by(Epoch.time, Epoch.id)),
    )


@router.post("/{epoch_id}/measure", dependencies=[AS_TECHNICIAN])
def measure(request: Request, rig: TheRig, epoch: TheEpoch, session: Db, backend: TheBackend) -> Response:
    measure_again(session, epoch, backend.now())
    return done(request, epoch_path(rig, epoch), "Queued to be measured.")


@router.get("/{epoch_id}/photos/{sha256}")
def photo_page(
    request: Request,
    rig: TheRig,
    epoch: TheEpoch,
    image: TheImage,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
) -> Response:
    photo, site = _photo(session, epoch, image), current_site(session, rig)
    given = site.marks.get(image) or site.marks.get(photo.name, {})
    found = [mark for mark in _found(epoch.result or {}, photo) if mark.label not in given]
    return page(
        request,
        "photo.html",
        rig=rig,
        epoch=epoch,
        photo=photo,
        size=size_px(backend.store, image, scratch),
        marks=[*found, *(_Mark(label, u, v, "given") for label, (u, v) in given.items())],
        labels=markable_labels(session, rig, site),
    )


@router.post("/{epoch_id}/photos/{sha256}")
def mark_target(
    request: Request,
    caller: Technician,
    rig: TheRig,
    epoch: TheEpoch,
    image: TheImage,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    label: Text,
    u: Pixel = None,
    v: Pixel = None,
    remove: Ticked = False,
) -> Response:
    _photo(session, epoch, image)
    pixel, (width, height) = None, size_px(backend.store, image, scratch)
    if not remove:
        if u is None or v is None or not (-0.5 <= u <= width - 0.5 and -0.5 <= v <= height - 0.5):
            raise RefusedError("tap the target's centre in the photo first")
        pixel = u, v
    set_mark(session, rig, image, label, pixel, caller.name, backend.now())
    news = (
        f"The mark of target {label} is {'removed' if remove else 'saved'}. The epoch will be measured again."
    )
    return done(request, f"{epoch_path(rig, epoch)}/photos/{image}", news)


def _photo(session: Session, epoch: Epoch, sha256: str) -> Photo:
    for photo in photos_of(session, epoch):
        if photo.sha256 == sha256:
            return photo
    raise HTTPException(404, "The epoch has no such photo.")


def _camera(result: dict[str, Any], photo: Photo) -> dict[str, Any]:
    return result.get("cameras", {}).get(photo.site_path, {})


def _frames(result: dict[str, Any], video: Photo) -> list[dict[str, Any]]:
    return [one for name, one in result.get("photos", {}).items() if name.startswith(f"{video.site_path}#")]


def _found(result: dict[str, Any], photo: Photo) -> list[_Mark]:
    rejected = result.get("rejected_targets", ())
    marks = _camera(result, photo).get("marks", {}).items()
    return [_Mark(label, u, v, "rejected" if label in rejected else "found") for label, (u, v) in marks]


def _lens_size(result: dict[str, Any], photo: Photo) -> tuple[float, float] | None:
    lens = _camera(result, photo).get("lens", {})
    return (lens["width"], lens["height"]) if "width" in lens else None
