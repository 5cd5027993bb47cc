"""The child process that talks to one camera: a JSON request a line in, a JSON reply a line out.

libgphoto2 can block, leak or crash, so nothing else runs here. The file is run as a script and imports
nothing of ours, which keeps it small and quick to start.
"""

import calendar
import hashlib
import json
import os
import re
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import gphoto2 as gp

Reply = dict[str, Any]

_FOLDER_MODEL = "Directory Browse"
# RAW and JPEG are announced apart, and no event says that a shot is complete.
_QUIET_MS = 1000
_LONGEST_DRAIN_S = 10
# Some bodies report changes of their settings without end.
_LONGEST_CHATTER_S = 3
_SETTINGS = {"focus_mode": "focusmode", "image_format": "imageformat", "auto_power_off": "autopoweroff"}
# As Canon and Nikon name it, and the Sonys that have the setting at all.
_CARD_TARGETS = ("Memory card", "card")
# The driver's own folder for a Nikon's tone curve. It is on no card, and asking about its file fails.
_NOT_ON_A_CARD = "/special"
# With these the camera says no to one setting, file or folder. All others mean that it is unwell.
_REFUSALS = (
    gp.GP_ERROR,
    gp.GP_ERROR_BAD_PARAMETERS,
    gp.GP_ERROR_NOT_SUPPORTED,
    gp.GP_ERROR_CORRUPTED_DATA,
    gp.GP_ERROR_DIRECTORY_NOT_FOUND,
    gp.GP_ERROR_FILE_NOT_FOUND,
)


class _Facts(NamedTuple):
    size: int
    mtime: int
    is_protected: bool


class Camera:
    """Its public methods are the requests."""

    def __init__(self) -> None:
        self._handle: Any = None
        self._is_folder = self._has_settings = False
        self._clock_ahead: float | None = None  # of this process's monotonic clock

    def detect(self) -> Reply:
        # Whatever they call themselves: a 2000D says that it is a 1500D.
        found = gp.Camera.autodetect().items()
        return {"cameras": [[port, model] for model, port in found if port.startswith("usb:")]}

    def look(self, port: str, model: str, files_only: bool = False) -> Reply:
        """Opens the camera if it is not open, and says who it is and how full its card is.

        With `files_only` no setting or event is asked for: either makes an EOS ready for remote capture.
        """
        if port.startswith("disk:"):
            return self._look_at_folder(port)
        if self._handle is None:
            try:
                self._open(port, model)
            except gp.GPhoto2Error as error:
                return {"error": str(error), "code": error.code, "unopened": True}
        report = self._read_summary() if files_only else self._read_settings()
        cards = [card for card in _unless_refused(self._handle.get_storageinfo) or () if card.capacitykbytes]
        # An EOS repeats its first reading all session long, so each reading is reported once.
        ahead, self._clock_ahead = self._clock_ahead, None
        return report | {
            "free": sum(card.freekbytes for card in cards) * 1024,
            "total": sum(card.capacitykbytes for card in cards) * 1024,
            "clock": None if ahead is None else ahead + time.monotonic(),
        }

    def browse(self, folder: str) -> Reply:
        """The paths in one folder. Where they cost little, its files' sizes and times come too."""
        files = _unless_refused(self._handle.folder_list_files, folder)
        folders = _unless_refused(self._handle.folder_list_folders, folder)
        if files is None or folders is None:
            return {"refused": True}
        reply: Reply = {"files": _paths(folder, files), "folders": _paths(folder, folders)}
        if self._is_folder:
            return reply | self.describe(reply["files"])
        return reply | {"folders": [one for one in reply["folders"] if one != _NOT_ON_A_CARD]}

    def describe(self, paths: list[str]) -> Reply:
        """Each file's size and time, or None. The PTP driver searches the whole card for each."""
        found = {path: self._facts(path) for path in paths}
        return {"facts": {path: facts and (facts.size, facts.mtime) for path, facts in found.items()}}

    def fetch(self, path: str, size: int, to: str | None = None) -> Reply:
        """The file's hash, and with `to` a copy of it."""
        file = self._handle.file_get(*_split(path), gp.GP_FILE_TYPE_NORMAL)
        data = memoryview(file.get_data_and_size())
        if len(data) != size:
            return {"changed": True}
        try:
            if to:
                with Path(to).open("wb") as copy:
                    copy.write(data)
                    copy.flush()
                    os.fsync(copy.fileno())
        except OSError as error:
            return {"disk": str(error)}
        return {"sha256": hashlib.sha256(data).hexdigest()}

    def delete(self, path: str, size: int, mtime: float, sha256: str) -> Reply:
        """Only if it is the file that was stored. Where its time has changed, its bytes decide."""
        facts = self._facts(path)
        if facts is None or facts.size != size:
            return {"changed": True}
        if facts.is_protected:
            return {"refused": True}
        if facts.mtime != mtime and self.fetch(path, size).get("sha256") != sha256:
            return {"changed": True}
        is_gone = _unless_refused(lambda: self._handle.file_delete(*_split(path)) or True)
        return {} if is_gone else {"refused": True}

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
        self._is_folder = True
        return {"serials": [port]}

    def _read_summary(self) -> Reply:
        """It has an EOS's long serial but not its short one, and no EOS's clock."""
        text = str(self._handle.get_summary())
        if clock := re.search(r"5011\b.*'(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)", text):
            with suppress(ValueError):  # An unset clock reads all zeros.
                self._note_clock(calendar.timegm(tuple(map(int, clock.groups()))))
        return {"serials": re.findall(r"(?m)^ *Serial Number: *(\S.*?) *$", text)[:1]}

    def _read_settings(self) -> Reply:
        if not self._has_settings:
            # First of all, since an EOS's reading dates from the session's first question.
            self._note_clock(self._setting("datetimeutc") or self._setting("datetime"))
            _unless_refused(self._store_on_card)
            self._has_settings = True
        self._drain_events()
        serials = [self._setting(name) for name in ("eosserialnumber", "serialnumber")]
        return {
            "serials": [str(serial).strip() for serial in serials if serial],
            "settings": {
                key: str(value) for key, name in _SETTINGS.items() if (value := self._setting(name))
            },
        }

    def _note_clock(self, reading: object) -> None:
        if isinstance(reading, int):
            self._clock_ahead = reading + 0.5 - time.monotonic()

    def _store_on_card(self) -> None:
        target = self._handle.get_single_config("capturetarget")
        if card := next((one for one in target.get_choices() if one in _CARD_TARGETS), None):
            target.set_value(card)
            self._handle.set_single_config("capturetarget", target)

    def _setting(self, name: str) -> Any:
        return _unless_refused(lambda: self._handle.get_single_config(name).get_value())

    def _facts(self, path: str) -> _Facts | None:
        # `info` must outlive the reading of `file`, which points into it and does not keep it alive.
        if (info := _unless_refused(self._handle.file_get_info, *_split(path))) is None:
            return None
        file = info.file
        is_protected = (
            file.fields & gp.GP_FILE_INFO_PERMISSIONS and not file.permissions & gp.GP_FILE_PERM_DELETE
        )
        return _Facts(file.size, file.mtime, bool(is_protected))

    def _drain_events(self) -> None:
        """Events are only hints, but reading them is what refreshes the library's listing."""
        began = news = time.monotonic()
        while time.monotonic() < min(began + _LONGEST_DRAIN_S, news + _LONGEST_CHATTER_S):
            event = _unless_refused(self._handle.wait_for_event, _QUIET_MS)
            if event is None or event[0] == gp.GP_EVENT_TIMEOUT:
                return
            if event[0] != gp.GP_EVENT_UNKNOWN:
                news = time.monotonic()


def _paths(folder: str, names: Any) -> list[str]:
    return [f"{folder.rstrip('/')}/{name}" for name in list(names.keys()) if _is_plain(name)]


def _is_plain(name: str) -> bool:
    """Neither hidden nor in an encoding that the library cannot be handed back."""
    return not name.startswith(".") and not re.search("[\ud800-\udfff]", name)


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


def _unless_refused(call: Callable[..., Any], *arguments: object) -> Any:
    """None if the camera says no. Bodies differ in what they have, and one bad file spoils no other."""
    try:
        return call(*arguments)
    except gp.GPhoto2Error as error:
        if error.code in _REFUSALS:
            return None
        raise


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
