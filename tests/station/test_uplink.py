"""What is sent when, over links that lose, repeat, garble and crawl."""

import json
from collections import deque
from datetime import UTC, datetime
from itertools import groupby

import pytest

from rillwatch_protocol import Answer, Chunk, Command, Offer, Progress, decode_up, encode
from rillwatch_server._database import Epoch, Photo, Telemetry, Tip
from rillwatch_station._controller import Readings
from tests.simulation.audit import stored
from tests.simulation.hardware import DAY
from tests.station.stories import HOUR, assert_all_is_stored, rain, report


def sent(world, kind):
    return [one for message in world.network.sent if isinstance(one := decode_up(*message), kind)]


def stored_photos(world):
    return [photo for photo in stored(world, Photo) if photo.stored]


def test_nothing_leaves_the_spool_while_only_the_broker_is_there(world):
    world.network.set_server(False)
    rain(world, 2)
    world.network.sent = []
    world.run(HOUR)
    assert len(list(world.agent.spool.files.folder.iterdir())) == 12
    assert {json.loads(payload)["type"] for _, payload in world.network.sent} == {"probe"}
    assert world.agent.uplink.fault
    world.network.set_server(True)
    assert_all_is_stored(world)
    assert list(world.agent.spool.files.folder.iterdir()) == []


def test_a_connection_that_only_looks_alive_is_rebuilt(world):
    link = world.agent.uplink.link
    world.network.set_line("silent")
    world.idle_step_s = 5
    world.run(120)
    assert link.rebuilds == 1


def test_health_goes_first_then_dailies_then_a_storms_edges_then_the_rest(world):
    world.network.set_line("cut")
    rain(world, 4)
    world.run(6 * HOUR)
    world.network.sent = []
    world.network.set_line("open")
    assert_all_is_stored(world)
    newest = json.loads(world.network.sent[1][1])["records"][0]
    assert (
        newest["type"] == "telemetry"
        and datetime.fromisoformat(newest["time"]).timestamp() > world.now - HOUR
    )
    epochs = [epoch.record_id for epoch in stored(world, Epoch)]
    places = {
        one.sha256: "raw" if one.format == "raw" else epochs.index(one.trigger_id)
        for one in stored(world, Photo)
    }
    assert [key for key, _ in groupby(places[one.sha256] for one in sent(world, Offer))] == [
        5,
        0,
        4,
        1,
        2,
        3,
        "raw",
    ]


def test_lost_repeated_and_garbled_messages_lose_and_double_nothing(make_world):
    world = make_world()
    for camera in world.cameras:
        camera.photo_bytes, camera.card_bytes = 100_000, 10**9

    def meddle(topic, payload):
        garbled = payload[:-1] + bytes([payload[-1] ^ 1])
        return world.rng.choices([[payload], [], [payload, payload], [garbled]], [12, 1, 1, 1])[0]

    world.network.meddle, world.idle_step_s = meddle, 5
    rain(world, 4)
    assert_all_is_stored(world)


class SlowLine:
    """50 kB/s in simulated time. A cut loses whatever is on its way."""

    def __init__(self, world):
        self.world, self.link, self.queue, self.free_at = world, world.agent.uplink.link, deque(), 0
        self.deliver, self.link.publish = self.link.publish, self.publish
        self.chunk_bytes = 0
        world.every(0.125, self.carry)
        world.every(60, self.cut)

    def publish(self, topic, payload):
        self.chunk_bytes += len(payload) * topic.endswith("chunk")
        self.free_at = max(self.free_at, self.world.now) + len(payload) / 50_000
        self.queue.append((self.free_at, topic, payload))

    def carry(self):
        while self.queue and self.queue[0][0] <= self.world.now:
            self.deliver(*self.queue.popleft()[1:])

    def cut(self):
        self.queue.clear()
        self.free_at = 0
        self.world.network.set_line("cut")
        self.world.after(1, lambda: self.world.network.set_line("open"))


def test_a_large_photo_crosses_a_slow_line_that_is_cut_every_minute(make_world):
    world = make_world(cameras=1, limits={"telemetry_s": 7})
    world.cameras[0].photo_bytes, world.cameras[0].card_bytes = 10_000_000, 10**9
    line = SlowLine(world)
    rain(world, 1, gap_s=230)
    assert len(stored_photos(world)) == 1
    assert 10_000_000 < line.chunk_bytes < 11_000_000
    waits = [(one.received_at - one.time).total_seconds() for one in stored(world, Telemetry)]
    assert len(waits) > 30 and max(waits) < 10


def test_a_daily_photo_overtakes_a_storms_which_then_carries_on(make_world):
    world = make_world(cameras=1, schedule={"daily": ["07:01"]})
    world.cameras[0].photo_bytes, world.cameras[0].card_bytes = 2_000_000, 10**9
    world.network.sent = []
    SlowLine(world)
    rain(world, 1, gap_s=110)
    storm, daily = (one.sha256 for one in world.cameras[0].taken)
    runs = [list(chunks) for _, chunks in groupby(sent(world, Chunk), lambda chunk: chunk.sha256)]
    assert [run[0].sha256 for run in runs] == [storm, daily, storm]
    assert runs[2][0].offset == runs[0][-1].offset + len(runs[0][-1].data)
    assert len(stored_photos(world)) == 2


def test_a_low_battery_puts_off_photos_but_not_tips_or_health(world):
    def battery(volts):
        world.board.readings = Readings(volts, 0, 2, 5, 90)
        world.run(100)

    battery(11.5)
    rain(world, 2)
    battery(11.9)  # a rebound, not a recovery
    assert (len(stored(world, Tip)), stored_photos(world), report(world).backlog.held) == (2, [], "battery")
    battery(12.4)
    assert_all_is_stored(world)


def test_a_flat_battery_shuts_the_pi_down_but_a_dip_does_not(make_world, tmp_path):
    world = make_world(limits={"shutdown_command": ["touch", str(tmp_path / "off")]})
    world.idle_step_s = 30
    for volts, seconds, is_off in ((10.5, 120, False), (12, 120, False), (0, 600, False), (10.5, 420, True)):
        world.board.readings = Readings(volts, 0, 2, 5, 90)
        world.run(seconds)
        assert (tmp_path / "off").exists() == is_off


def test_the_months_budget_is_kept_and_a_storm_cannot_spend_the_dailies_share(pi_clock, make_world):
    pi_clock.true += 20 * DAY  # 30 October
    world = make_world(cameras=1, limits={"monthly_mb": 7}, capture={"poll_s": DAY})
    world.idle_step_s = 1800
    world.cameras[0].photo_bytes, world.cameras[0].card_bytes = 500_000, 10**9
    world.run(7 * HOUR)
    rain(world, 10)
    world.run(DAY)
    kinds = {epoch.record_id: epoch.kind for epoch in stored(world, Epoch)}
    arrived = [kinds[photo.trigger_id] for photo in stored_photos(world)]
    assert arrived.count("daily") == 2 and 3 < len(arrived) < len(kinds) - 1
    backlog = report(world).backlog
    assert backlog.held == "budget" and 3_000_000 < backlog.month_bytes < 7_000_000
    assert len(stored(world, Tip)) == 10
    world.config.write_text(world.config.read_text().replace("monthly_mb = 7", "monthly_mb = 70"))
    world.run(12 * HOUR)
    assert report(world).backlog.month_bytes < backlog.month_bytes  # It is November.
    world.stop_agent()
    world.start_agent()
    assert_all_is_stored(world)


def test_a_file_that_the_server_refuses_is_kept_aside_and_blocks_no_other(world):
    world.network.set_server(False)
    rain(world, 1)
    world.network.set_server(True)
    unwanted, handle = world.cameras[0].taken[0].sha256, world.network.ingest.handle
    refusal = [Progress(sha256=unwanted, state="refused", reason="too large")]
    is_offer = lambda payload: payload.startswith(b'{"type":"offer"') and unwanted.encode() in payload  # noqa: E731
    world.network.ingest.handle = lambda topic, payload: (
        refusal if is_offer(payload) else handle(topic, payload)
    )
    world.run(100)
    assert len(stored_photos(world)) == 3
    assert [path.name for path in world.agent.spool.files.folder.iterdir()] == [unwanted]
    assert world.agent.spool.refusals() == [f"file {unwanted[:12]}: too large"]


@pytest.mark.parametrize(
    ("action", "lasts_s", "outcome"), [("photograph", -1, "expired"), ("dance", 60, "refused")]
)
def test_an_old_or_unknown_command_is_answered_and_not_obeyed(world, action, lasts_s, outcome):
    world.network.sent = []
    command = Command(id="c1", action=action, expires=datetime.fromtimestamp(world.now + lasts_s, UTC))
    world.agent.uplink.link.inbox += [b"\xff not a message", b'{"type": "news"}', encode(command)]
    world.run(20)
    records = [
        record for message in world.network.sent for record in getattr(decode_up(*message), "records", ())
    ]
    assert [one.outcome for one in records if isinstance(one, Answer)] == [outcome]
    assert world.pulses == [] and not world.errors
