"""The small copies that a check of the aim asks for."""

import io
from datetime import UTC, datetime

from PIL import Image

from rillwatch_server._campaigns.checks import arrived, start_check
from rillwatch_server._database import Check, OtherRecord, Rig
from rillwatch_server._store.files import photo_key
from tests.server.rigs import rows
from tests.station.stories import assert_all_is_stored, order


def test_previews_overtake_their_photos_and_come_only_when_asked_for(world, system_tool):
    system_tool("djpeg")
    Image.linear_gradient("L").resize((400, 240)).save(picture := io.BytesIO(), "JPEG")
    for camera in world.cameras:
        camera.picture = picture.getvalue()
    world.cameras[0].picture = picture.getvalue()[:100]  # one that cannot be decoded holds up no other
    files = world.agent.spool.files
    waiting = files.next
    files.next = lambda: (
        (one := waiting()) and (one if one.priority == 0 else None)
    )  # a link too slow for photos
    previews = world.agent.source._previews
    world.after_stride = lambda: previews._job and previews._job.process.wait()  # it runs in real time
    world.idle_step_s = 10
    now = datetime.fromtimestamp(world.now, UTC)
    with world.backend.transaction() as session:
        check = start_check(session, session.get_one(Rig, world.rig_id), "Bo", now)
    world.run(120)
    with world.backend.transaction() as session:
        found = arrived(session, session.get_one(Check, check.id), now)
    assert (sorted(found.best), found.is_ready) == (["cam2", "cam3"], False)
    assert Image.open(io.BytesIO(world.backend.store.read(photo_key(found.best["cam3"])))).size == (200, 120)

    files.next = waiting
    order(world, "photograph")
    world.run(120)
    assert_all_is_stored(world)
    assert len(rows(world.backend, OtherRecord, OtherRecord.type == "preview")) == 2
