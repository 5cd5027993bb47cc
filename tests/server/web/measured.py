"""A rig whose epochs have real result files of known surfaces, and photos that can be shown."""

import io
from datetime import timedelta

from PIL import Image, ImageDraw

from rillwatch_protocol import CameraHealth, ControllerHealth
from rillwatch_server._epochs.measuring import finish_epoch
from rillwatch_surface import EpochResult, Lens, Settings, Site, Target, read_campaign
from tests.server.rigs import CAMERAS, Station, digest, next_claim
from tests.surface.analysis.results import CHANGES, START, on_map, write_results

SIZE = 600, 400
PIXELS = {"1": (100, 300), "2": (500, 300), "3": (500, 100), "4": (100, 100)}
PLACES = dict(zip(PIXELS, on_map((0, 0), (3, 0), (3, 2), (0, 2)), strict=True))
LENS = Lens(*SIZE, 500, 299.5, 199.5)
TIPS_BEFORE = {1: 10, 4: 100}  # of 0.2 mm, two hours before that day's epoch


def jpeg(caption, **options):
    pen = ImageDraw.Draw(picture := Image.new("RGB", SIZE, "#7a5c40"))
    pen.text((280, 190), caption)
    for place in PIXELS.values():
        pen.circle(place, 8, "white", "black", 3)
    picture.save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def healthy_report(station, **fields):
    cameras = tuple(CameraHealth(name=name, state="ok") for name in CAMERAS)
    usual = {"battery_v": 12.6, "temperature_c": 14.0, "soil_moisture": 0.4, "cameras": cameras}
    station.report(**usual | {"controller": ControllerHealth(state="ok")} | fields)


def measured_rig(backend, clock, folder, name="north", changes=CHANGES, label="1", more=None):
    """Epochs on the days of `changes`. `label` is what its first target is called."""
    campaign, labels = read_campaign(write_results(folder, changes=changes, more=more)), {"1": label}
    targets = tuple(Target(label=labels.get(key, key), position=(*at, 1250)) for key, at in PLACES.items())
    settings = Settings(name=name, timezone="Europe/Berlin", crs="EPSG:25833", bulk_density=1.26)
    clock.now = START - timedelta(hours=3)
    station = Station(
        backend, name, Site(settings=settings, targets=targets, lenses=dict.fromkeys(CAMERAS, LENS))
    )
    healthy_report(station)
    for day, epoch in zip(changes, campaign.epochs, strict=True):
        clock.now = epoch.time - timedelta(hours=2)
        if day in TIPS_BEFORE:
            station.tips(TIPS_BEFORE[day])
        clock.now = epoch.time
        healthy_report(station)
        station.send(trigger := station.trigger())
        photos = [station.deliver(trigger, camera, jpeg(f"{name} {camera} {day}")) for camera in CAMERAS]
        marks = {labels.get(key, key): pixel for key, pixel in PIXELS.items()}
        hand_in(backend, campaign, epoch, photos, marks)
    return station


def hand_in(backend, campaign, epoch, photos, marks):
    claim, result = next_claim(backend), epoch.model_dump(mode="json")
    files = {path.name: path.read_bytes() for path in campaign.folder(epoch).iterdir()} if epoch.dem else {}
    result |= {name.removesuffix(".tif"): name for name in files if name.removesuffix(".tif") in result}
    if epoch.dem:
        camera = {"centre": (412001.5, 5659998, 1254), "rotation": ((1, 0, 0), (0, 1, 0), (0, 0, 1))}
        camera |= {"lens": vars(LENS), "residual_px": 0.2, "tie_points": 500, "marks": marks}
        camera |= {"shift_px": None, "degraded_share": 0}
        result["cameras"] = {
            f"images/{one.camera}/{one.name}": camera | {"camera": one.camera} for one in photos
        }
        target = {"role": "control", "position": (0, 0, 0), "residual": (0.001, 0, -0.002)}
        result["targets"] = dict.fromkeys(marks, target | {"residual_px": 0.1, "photos": 3})
        result["coverage"] = 0.98
    for name, data in files.items():
        backend.store.put(f"{claim.result_key}/{name}", io.BytesIO(data))
    with backend.transaction() as session:
        hashes = {name: digest(data) for name, data in files.items()}
        finish_epoch(session, claim, EpochResult(**result), hashes, files.get("precision.tif"), backend.now())
