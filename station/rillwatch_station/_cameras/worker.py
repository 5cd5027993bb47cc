"""The child process that talks to one camera: a JSON request a line in, a JSON reply a line out.

libgphoto2 can block, leak or crash, so nothing else runs here. The file is run as a script and imports
nothing of ours, which keeps it small and quick to start.
"""

import hashlib
import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import gphoto2 as gp

Reply = dict[str, Any]

_FOLDER_MODEL = "Directory Browse"
# RAW and JPEG are announced apart, and no event says that a shot is complete.
_QUIET_MS = 1000
_LONGEST_DRAIN_S = 10
_SETTINGS = {"focus_mode": "focusmode", "image_format": "imageformat", "auto_power_off": "autopoweroff"}


class Camera:
    """Its public methods are the requests."""

    def __init__(self) -> None:
        self._handle: Any = None

    def detect(self) -> Reply:
        # Whatever they call themselves: a 2000D says that it is a 1500D.
        found = gp.Camera.autodetect().items()
        return {"cameras": [[port, model] for model, port in found if port.startswith("usb:")]}

    def look(self, port: str, model: str) -> Reply:
        """Opens the camera if it is not open, and says who it is and what its card holds."""
        if port.startswith("disk:"):
            return self._look_at_folder(port)
        if self._handle is None:
            self._open(port, model)
            self._store_on_card()
        self._drain_events()
        serials = [self._setting(name) for name in ("eosserialnumber", "serialnumber")]
        clock = self._setting("datetimeutc") or self._setting("datetime")
        read = time.monotonic()
        cards = [card for card in self._handle.get_storageinfo() if card.capacitykbytes > 0]
        return {
            "serials": [str(serial).strip() for serial in serials if serial],
            "settings": {
                key: str(value) for key, name in _SETTINGS.items() if (value := self._setting(name))
            },
            "free": sum(card.freekbytes for card in cards) * 1024,
            "total": sum(card.capacitykbytes for card in cards) * 1024,
            "files": list(self._walk("/")),
            "clock": clock + 0.5 + time.monotonic() - read if isinstance(clock, int) else None,
        }

    def fetch(self, path: str, size: int, to: str) -> Reply:
        folder, name = _split(path)
        file = self._handle.file_get(folder, name, gp.GP_FILE_TYPE_NORMAL)
        data = memoryview(file.get_data_and_size())
        if len(data) != size:
            return {"changed": True}
        try:
            with Path(to).open("wb") as copy:
                copy.write(data)
                copy.flush()
                os.fsync(copy.fileno())
        except OSError as error:
            return {"disk": str(error)}
        return {"sha256": hashlib.sha256(data).hexdigest()}

    def delete(self, path: str, size: int, mtime: float) -> Reply:
        facts = self._handle.file_get_info(*_split(path)).file
        if (facts.size, facts.mtime) != (size, mtime):
            return {"changed": True}
        self._handle.file_delete(*_split(path))
        return {}

    def fire(self) -> Reply:
        self._handle.trigger_capture()
        self._drain_events()
        return {}

    def reset(self, port: str) -> Reply:
        """A reset that fails is no fault of the other cameras, whose detection follows in this session."""
        try:
            line = gp.GPPort()
            line.set_info(_port_info(port))
            line.open()
            line.reset()
            line.close()
        except gp.GPhoto2Error as error:
            print(f"{port} could not be reset: {error}", file=sys.stderr)
        return {}

    def close(self) -> None:
        # Only a clean exit hands an EOS back to its card and its own buttons.
        handle, self._handle = self._handle, None
        if handle is not None:
            handle.exit()

    def _open(self, port: str, model: str) -> None:
        # With neither model nor port, the library would take whichever camera comes first.
        models = gp.CameraAbilitiesList()
        models.load()
        handle = gp.Camera()
        handle.set_abilities(models[models.lookup_model(model)])
        handle.set_port_info(_port_info(port))
        handle.init()
        self._handle = handle

    def _look_at_folder(self, port: str) -> Reply:
        self.close()  # The driver keeps its first listing for good.
        if not Path(port.removeprefix("disk:")).is_dir():
            return {"error": "its folder is not there", "absent": True}
        self._open(port, _FOLDER_MODEL)
        return {"serials": [port], "files": list(self._walk("/"))}

    def _store_on_card(self) -> None:
        try:
            target = self._handle.get_single_config("capturetarget")
        except gp.GPhoto2Error as error:
            _unless_unknown(error)
            return
        target.set_value("Memory card")
        self._handle.set_single_config("capturetarget", target)

    def _setting(self, name: str) -> Any:
        try:
            return self._handle.get_single_config(name).get_value()
        except gp.GPhoto2Error as error:
            _unless_unknown(error)
            return None

    def _drain_events(self) -> None:
        """Events are only hints, but reading them is what refreshes the library's listing."""
        deadline = time.monotonic() + _LONGEST_DRAIN_S
        try:
            while time.monotonic() < deadline:
                if self._handle.wait_for_event(_QUIET_MS)[0] == gp.GP_EVENT_TIMEOUT:
                    return
        except gp.GPhoto2Error as error:
            _unless_unknown(error)

    def _walk(self, folder: str) -> Iterator[tuple[str, int, int]]:
        within = folder.rstrip("/")
        for name in list(self._handle.folder_list_files(folder).keys()):
            if _is_plain(name):
                facts = self._handle.file_get_info(folder, name).file
                yield f"{within}/{name}", facts.size, facts.mtime
        for name in list(self._handle.folder_list_folders(folder).keys()):
            if _is_plain(name):
                yield from self._walk(f"{within}/{name}")


def _is_plain(name: str) -> bool:
    """Neither hidden nor in an encoding that the library cannot be handed back."""
    return not name.startswith(".") and not any("\ud800" <= letter <= "\udfff" for letter in name)


def _split(path: str) -> tuple[str, str]:
    folder, _, name = path.rpartition("/")
    return folder or "/", name


@cache
def _ports() -> Any:
    """Kept for good: an entry points into its list, and would crash the library once that was freed."""
    ports = gp.PortInfoList()
    ports.load()
    return ports


def _port_info(port: str) -> Any:
    return _ports()[_ports().lookup_path(port)]


def _unless_unknown(error: Any) -> None:
    """Bodies differ in the settings they have, which is no fault."""
    if error.code not in (gp.GP_ERROR, gp.GP_ERROR_BAD_PARAMETERS, gp.GP_ERROR_NOT_SUPPORTED):
        raise error


def serve() -> None:
    # Native code prints to standard output now and then, which must not reach the agent.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    camera = Camera()
    for line in sys.stdin:
        request = json.loads(line)
        # Should the agent die while this hangs, the alarm still ends it and frees the camera.
        signal.alarm(request.pop("alarm_s"))
        action: Callable[..., Reply] = getattr(camera, request.pop("do"))
        try:
            reply = action(**request)
        except gp.GPhoto2Error as error:
            reply = {"error": str(error), "code": error.code}
        try:
            print(json.dumps(reply), file=replies, flush=True)
        except BrokenPipeError:
            break
        signal.alarm(0)
    signal.alarm(_LONGEST_DRAIN_S)
    try:
        camera.close()
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve()
