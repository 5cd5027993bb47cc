"""A rig's clock, controller, gauge and camera cards, acting out the story."""

import json
import os
import secrets
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

from rillwatch._demo.field import Field, Scene, write_photo
from rillwatch._demo.story import DAY, DEAD_CAMERA, Story
from rillwatch_server import RefusedError
from rillwatch_station.simulation import BoardSchedule, SimulatedBoard


class Hardware:
    """Also the agent's clock. It notes in its folder how far it came, so that a later run carries on."""

    def __init__(self, folder: Path, field: Field, now: float) -> None:
        self._folder, self._field = folder, field
        self._bookmark = folder / "story.json"
        self.story, self._time = _read_bookmark(self._bookmark, now)
        self._booted = self._time
        self.boot_id = secrets.token_hex(16)
        # Its EEPROM is new on each run, which the agent learns from the log's number.
        self.board = SimulatedBoard(self.wall, on_fire=self._expose, log=1 + secrets.randbelow(0xFFFF))
        for camera in self._live_cameras():
            self.card(camera).mkdir(parents=True, exist_ok=True)
        self._arrive(self._time)

    def wall(self) -> float:
        return self._time

    def monotonic(self) -> float:
        return self._time - self._booted

    def synchronised(self) -> bool:
        return True

    def card(self, camera: str) -> Path:
        return self._folder / "cards" / camera

    def advance(self, seconds: float, now: float) -> None:
        """Let up to `seconds` pass, stopping at the story's next event and at the present."""
        if self._time >= self.story.end and now - self._time > DAY:
            # The demo was not running, so no photos were taken. The agent will upload its schedule again.
            self.board.schedule = BoardSchedule()
            self._arrive(now)
        else:
            self._arrive(max(self._time, min(self._time + seconds, self.story.next_event(self._time), now)))

    def close(self) -> None:
        noted = {"format": 1, "first_noon": self.story.first_noon, "reached": self._time}
        (draft := self._bookmark.with_suffix(".part")).write_text(json.dumps(noted))
        draft.replace(self._bookmark)

    def _arrive(self, when: float) -> None:
        tips = self.story.tips_until(when) - self.story.tips_until(self._time)
        is_event = when >= self.story.next_event(self._time)
        self._time = when
        if is_event:  # noted first, so that nothing happens twice after a kill
            self.close()
        if self.story.camera_is_dead(when) and (card := self.card(DEAD_CAMERA)).exists():
            card.rename(card.with_name(f"{DEAD_CAMERA}-unplugged"))
        self.board.readings = self.story.readings(when)
        for _ in range(tips):
            self.board.tip()
        self.board.advance()

    def _live_cameras(self) -> list[str]:
        is_dead = self.story.camera_is_dead(self._time)
        return [name for name in self._field.mounts if not (is_dead and name == DEAD_CAMERA)]

    def _expose(self, when: float) -> None:
        scene = self._field.at(datetime.fromtimestamp(when, UTC), self.story.day(when))
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda camera: self._save(scene, camera), self._live_cameras()))

    def _save(self, scene: Scene, camera: str) -> None:
        folder = self.card(camera) / "DCIM" / "100CANON"
        folder.mkdir(parents=True, exist_ok=True)
        draft = self._folder / f"{camera}.part"
        write_photo(scene, camera, draft)
        os.utime(draft, (scene.time.timestamp(),) * 2)
        draft.rename(folder / f"IMG_{len(list(folder.iterdir())) + 1:04d}.JPG")


def _read_bookmark(file: Path, now: float) -> tuple[Story, float]:
    try:
        noted = json.loads(file.read_bytes())
        return Story(float(noted["first_noon"])), float(noted["reached"])
    except FileNotFoundError:
        story = Story.ending_before(now)
        return story, story.start
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise RefusedError(f"{file}: cannot be read ({error}). Run the demo in a new folder.") from None
