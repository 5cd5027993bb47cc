"""Hand-held plots, from their control and uploaded surveys to the queue and the pages."""

import io
from datetime import UTC, datetime
from zipfile import ZipFile

import pillow_heif
import pytest
from PIL import Image

from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._epochs.engine import EngineCrashError
from rillwatch_server._epochs.worker import Worker
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._rigs.sites import current_site
from rillwatch_surface import Lens, write_lens
from tests.server.rigs import conclude, digest, next_claim, open_causes, rows, work
from tests.server.web.measured import SIZE, jpeg
from tests.server.web.serving import words
from tests.surface.formats.test_video import film

TRIANGLE = "1, 2, 0.133\n2, 3, 0.132\n1, 3, 0.131"
PLOT = "/api/v1/rigs/bed"


def photos(day, count=3, name="IMG_{}.JPG"):
    exif = Image.Exif()
    exif[0x0110], exif[0x0132] = "Pocket", f"2024:04:{day:02} 10:30:00"
    return [("photos", (name.format(n), jpeg(f"{day} {n}", exif=exif))) for n in range(count)]


@pytest.fixture
def api(web):
    client = web.program("technician")
    made = client.post(
        "/api/v1/plots", data={"name": "bed", "lengths": TRIANGLE, "timezone": "Europe/Berlin"}
    )
    assert (made.status_code, made.json()["hand_held"]) == (201, True)
    return client


def site_of(backend, name="bed"):
    with backend.transaction() as session:
        return current_site(session, session.get_one(Rig, rows(backend, Rig, Rig.name == name)[0].id))


def test_an_upload_becomes_one_hand_held_epoch_with_all_its_photos(api, backend):
    sent = [*photos(2), *photos(3, 1), ("photos", ("notes.txt", b"dry")), *photos(2, 1, "copy.jpg")]
    survey = api.post(f"{PLOT}/surveys", files=sent).raise_for_status().json()
    assert (survey["status"], survey["time"]) == ("queued", "2024-04-02T10:30:00+02:00")
    assert survey["images"] == ["IMG_0-2.JPG", "IMG_0.JPG", "IMG_1.JPG", "IMG_2.JPG"]
    assert sorted(survey["left_out"]) == ["copy.jpg", "notes.txt"]
    assert api.get(survey["image_urls"]["IMG_1.JPG"]).content == sent[1][1][1]
    assert api.post(f"{PLOT}/surveys", files=sent).json()["id"] == survey["id"]

    tasks, worker = [], Worker(backend)

    def note(task):
        tasks.append(task)
        raise EngineCrashError("only its task is wanted.")

    worker._engine.measure = note
    (epoch,) = rows(backend, Epoch)
    worker.measure(epoch.id, epoch.job_id)
    (task,) = tasks
    assert task.epoch.hand_held and [photo.name for photo in task.epoch.photos] == survey["images"]
    assert {photo.camera for photo in task.epoch.photos} == {"Pocket-600x400"}
    assert (task.site.settings.datum.level, len(task.site.constraints)) == (("1", "2", "3"), 3)


def test_surveys_are_compared_in_the_order_of_their_times_whatever_happens_to_them(api, backend):
    def references():
        work(backend)
        return {epoch.id: epoch.reference_id for epoch in rows(backend, Epoch)}

    late, early = (api.post(f"{PLOT}/surveys", files=photos(day)).json()["id"] for day in (20, 10))
    assert references() == {early: None, late: early}
    api.patch(f"{PLOT}/surveys/{late}", json={"time": "2024-04-01T12:00:00Z"}).raise_for_status()
    assert references() == {late: None, early: late}
    more = api.post(f"{PLOT}/surveys/{early}", files=photos(11, 2)).json()
    assert (more["status"], len(more["images"]), len(work(backend))) == ("queued", 5, 1)
    assert api.delete(f"{PLOT}/surveys/{late}").status_code == 204
    assert (references(), len(rows(backend, Photo))) == ({early: None}, 5)


def test_a_video_is_dated_by_its_name_or_else_marked_as_uncertain(api, web, backend, tmp_path):
    clips = [film(tmp_path / "clip", range(0, 10 + n)).read_bytes() for n in range(3)]
    named = api.post(f"{PLOT}/surveys", files={"photos": ("VID_20240403_091500.mp4", clips[0])}).json()
    assert (named["time"], named["time_uncertain"]) == ("2024-04-03T09:15:00+02:00", False)
    typed = api.post(f"{PLOT}/surveys", files={"photos": ("a.mov", clips[1])}, data={"time": named["time"]})
    assert typed.json()["time"] == "2024-04-03T09:15:01+02:00"
    bare = api.post(f"{PLOT}/surveys", files={"photos": ("IMG_0007.MOV", clips[2])}).json()
    assert (datetime.fromisoformat(bare["time"]), bare["time_uncertain"]) == (backend.now(), True)
    frames = {f"IMG_0007.MOV#{n}": {"camera": "video", "used": n > 0} for n in range(4)}
    work(backend, lambda claim: {"status": "failed", "photos": frames})
    page = words(web.person("technician").get(f"/rigs/bed/epochs/{bare['id']}"))
    assert "3 of 4 frames used" in page and "this is the time of the upload" in page


def test_a_heic_photo_can_be_shown_and_marked(api, web, backend):
    pillow_heif.from_pillow(Image.new("RGB", (128, 96), "brown")).save(file := io.BytesIO())
    survey = api.post(f"{PLOT}/surveys", files={"photos": ("IMG_1.HEIC", file.getvalue())}).json()
    preview = api.get(survey["image_urls"]["IMG_1.HEIC"] + "/small.jpg").raise_for_status()
    assert Image.open(io.BytesIO(preview.content)).size == (128, 96)
    path = f"/rigs/bed/epochs/{survey['id']}/photos/{digest(file.getvalue())}"
    assert web.person("technician").post(path, data={"label": "2", "u": 120, "v": 9}).status_code == 303
    assert next_claim(backend).inputs.site.marks == {"IMG_1.HEIC": {"2": (120, 9)}}


def test_a_printed_frames_files_and_a_lens_set_up_a_plot(web, backend, tmp_path):
    write_lens(tmp_path / "pocket.xml", Lens(*SIZE, 500, 299.5, 199.5))
    kit = web.person("technician").get("/setup/plot/targets-frame.zip?paper=letter")
    ZipFile(io.BytesIO(kit.content)).extractall(tmp_path)
    assert (tmp_path / "frame.pdf").read_bytes().startswith(b"%PDF")
    (toml := tmp_path / "site.toml").write_text('timezone = "Etc/GMT-1"\n' + toml.read_text())
    files = [tmp_path / name for name in ("distances.csv", "site.toml", "pocket.xml")]
    control, api = [("control", (path.name, path.read_bytes())) for path in files], web.program("technician")
    typed = {"name": "bed", "bulk_density": "1,3", "cell": "", "timezone": "Asia/Tokyo"}
    api.post("/api/v1/plots", data=typed, files=control).raise_for_status()
    settings = site_of(backend).settings
    assert (settings.cell, settings.bulk_density, settings.datum.x_axis) == (0.001, 1.3, "2")
    assert settings.timezone == "Etc/GMT-1"
    api.post(f"{PLOT}/surveys", files=photos(2))
    assert {photo.camera for photo in rows(backend, Photo)} == {"pocket"}


def test_new_control_replaces_the_old_and_its_marks_follow_the_photos(api, backend):
    first = photos(2)
    api.post(f"{PLOT}/surveys", files=first)
    work(backend)
    places = ((0, 0), (5, 0), (0, 5))
    lines = [f"{500000 + x} {5600000 + y} 90 {10 + x} {20 + y} img_1.jpg g{x}{y}" for x, y in places]
    listed = "\n".join(["EPSG:25833", *lines])
    api.post(f"{PLOT}/control", files={"control": ("gcp_list (1).txt", listed)}).raise_for_status()
    site = site_of(backend)
    assert (len(site.targets), site.constraints, site.settings.datum) == (3, (), None)
    assert (site.settings.timezone, list(site.marks)) == ("Europe/Berlin", [digest(first[1][1][1])])
    conclude(backend, claim := next_claim(backend))
    assert claim.inputs.site.marks["IMG_1.JPG"]["g50"] == (15, 20)
    api.post(f"{PLOT}/surveys", files=photos(9))  # the same names, and other pictures
    assert next_claim(backend).inputs.site.marks == {}


def test_bad_control_and_bad_surveys_are_refused_with_the_cause_and_leave_nothing(api, backend, station):
    square = "1,2,1\n2,3,1\n3,4,1\n4,1,1"
    for path, data, files, cause in [
        ("/api/v1/plots", {"name": "b"}, None, "A plot needs control"),
        ("/api/v1/plots", {"name": "b", "lengths": square}, None, "the datum is not fixed"),
        ("/api/v1/plots", {"name": "b", "lengths": "1,2,long"}, None, "The typed lengths: line 1"),
        (
            "/api/v1/plots",
            {"name": "b"},
            {"control": ("book.csv", "Once upon a time")},
            "book.csv: is none of",
        ),
        ("/api/v1/plots", {"name": "b", "lengths": "1,2,1"}, {"control": ("a.csv", "1,3,1")}, "both hold"),
        ("/api/v1/plots", {"name": "bed", "lengths": TRIANGLE}, None, "already"),
        (f"{PLOT}/surveys", {}, {"photos": ("notes.txt", "dry")}, "None of the files is a photo"),
        (f"{PLOT}/surveys", {"time": "2042-01-01T10:00"}, photos(2), "between 1990 and now"),
        (f"{PLOT}/surveys", {}, [("photos", ("a.jpg", b"x"))] * 301, "at most 300 files"),
        ("/api/v1/rigs/north/surveys", {}, photos(2), "is a fixed rig"),
    ]:
        reply = api.post(path, data=data, files=files)
        assert reply.status_code == 422 and cause in reply.json()["detail"], reply.text
        assert str(backend.folder.path) not in reply.text
    assert (len(rows(backend, Rig)), rows(backend, Epoch), rows(backend, Photo)) == (2, [], [])


def test_a_plot_raises_no_alerts_and_its_pages_show_the_tapes_errors(api, web, backend, clock):
    survey = api.post(f"{PLOT}/surveys", files=photos(2), data={"time": "2024-04-05T08:00"}).json()
    assert datetime.fromisoformat(survey["time"]) == datetime(2024, 4, 5, 6, tzinfo=UTC)
    target = {"role": "measured", "position": (0.133, 0, 0), "residual": None, "photos": 3}
    tape = {"kind": "distance", "labels": ("1", "4"), "role": "check", "value": 1.0, "rejected": False}
    conclude(
        backend,
        next_claim(backend),
        targets={"2": target},
        constraints=[tape | {"error": -0.00031}],
        length_error=0.00031,
        axis_deviations=(None, None, 0.002),
        warnings=["The photos invite doming."],
    )
    api.post(f"{PLOT}/surveys", files=photos(9, 1))
    work(backend)
    clock.advance(days=40)
    sweep_health(backend)
    assert open_causes(backend) == set()
    person = web.person("technician")
    page = words(person.get(f"/rigs/bed/epochs/{survey['id']}"))
    for shown in (
        "2 0.1330 0.0000",
        "Length error 0.31 mm",
        "Sz 0.0020",
        "1+4 distance check 1.0000 −0.31",
    ):
        assert shown in page
    assert "doming" in page and "Battery" not in words(person.get("/")) + words(person.get("/rigs/bed"))
    patch = {"corners": "0, 0\n0.1, 0\n0, 0.1"}
    assert person.post("/rigs/bed/setup/stable", data=patch).status_code == 303
    assert site_of(backend).settings.stable_ground == (((0, 0), (0.1, 0), (0, 0.1)),)
    assert "Forget the patch" in words(person.get("/rigs/bed/setup"))


def test_two_visits_in_one_upload_are_two_surveys_and_one_visit_twice_is_one(api, backend):
    def sizes():
        return [len(one["images"]) for one in api.get(f"{PLOT}/epochs").json()["epochs"]]

    both = [*photos(9, name="B{}.JPG"), *photos(2), ("photos", ("undated.jpg", jpeg("when?")))]
    typed = api.post(f"{PLOT}/surveys", files=both, data={"time": "2024-04-02T10:00"})
    assert "are of 2 visits" in typed.json()["detail"]
    first = api.post(f"{PLOT}/surveys", files=both).json()
    assert (first["time"][:10], len(first["surveys"]), sizes()) == ("2024-04-02", 2, [3, 3])
    assert "which visit" in first["left_out"]["undated.jpg"]
    assert (api.post(f"{PLOT}/surveys", files=photos(2, 5)).json()["id"], sizes()) == (first["id"], [5, 3])
    saved_anew = [(field, (name, data + b"\0")) for field, (name, data) in photos(2, 6)]
    assert (len(api.post(f"{PLOT}/surveys", files=saved_anew).json()["left_out"]), sizes()) == (5, [6, 3])


def test_a_photo_is_removed_even_while_it_is_measured_but_not_the_last(api, web, backend):
    sent = photos(2)
    survey = api.post(f"{PLOT}/surveys", files=sent).json()["id"]
    paths = [f"/rigs/bed/surveys/{survey}/photos/{digest(data)}" for _, (_, data) in sent]
    claim, person = next_claim(backend), web.person("technician")
    assert f"{paths[0]}/remove" in person.get(f"/rigs/bed/epochs/{survey}").text
    assert person.post(f"{paths[0]}/remove").status_code == 303
    conclude(backend, claim)
    conclude(backend, again := next_claim(backend))
    assert len(again.inputs.photos) == 2
    left = api.delete(f"/api/v1{paths[1]}").json()
    assert (left["status"], left["images"]) == ("queued", ["IMG_2.JPG"])
    assert "only file" in api.delete(f"/api/v1{paths[2]}").json()["detail"]


def test_every_target_of_the_printed_frame_can_be_marked_and_any_that_was_found(api, web, backend):
    sent, person = photos(2), web.person("technician")
    survey = api.post(f"{PLOT}/surveys", files=sent).json()["id"]
    conclude(backend, next_claim(backend), targets={"40": {}})
    path = f"/rigs/bed/epochs/{survey}/photos/{digest(sent[0][1][1])}"
    assert "Target 1 2 3 4 5 6 7 8 9 10 11 12 40 Column" in words(person.get(path))
    marked = [person.post(path, data={"label": label, "u": 12, "v": 9}) for label in ("12", "13")]
    assert [reply.status_code for reply in marked] == [303, 422]
    assert next_claim(backend).inputs.site.marks == {"IMG_0.JPG": {"12": (12, 9)}}
