"""The Pi's clocks and the cameras, behind the agent's own interfaces."""

import hashlib
import io
import itertools
import random
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from PIL import Image
from PIL.TiffImagePlugin import IFDRational

DAY = 86400
OPEN_S = 1.0
# For each file asked about and each file on the card: ten times what the real driver takes on a desktop.
SEARCH_S = 7e-7
_IO_PROBLEM = {"error": "[-7] I/O problem", "code": -7}


class PiClock:
    """`true` is the simulation's time. The Pi sees only what the methods give."""

    def __init__(self, true):
        self.true = true
        self.boots = 0
        self.has_ntp = True
        self.reboot(error=0)

    def reboot(self, error):
        self.boots += 1
        self.boot_id = f"boot-{self.boots}"
        self.booted = self.true - 30
        self.error = error

    def monotonic(self):
        return self.true - self.booted

    def wall(self):
        return self.true + (0 if self.has_ntp else self.error)

    def synchronised(self):
        return self.has_ntp


@dataclass(frozen=True)
class Taken:
    """A file as it was truly made. `pulse` numbers the shared trigger, and is None for a backup timer's."""

    camera: str
    path: str
    sha256: str
    time: float
    pulse: int | None


@cache
def _jpeg(focal_mm, size):
    exif = Image.Exif()
    exif.get_ifd(0x8769).update({0x920A: IFDRational(round(focal_mm)), 0xA002: size[0], 0xA003: size[1]})
    file = io.BytesIO()
    Image.new("L", (16, 16), 90).save(file, "JPEG", exif=exif)
    return file.getvalue()


class Camera:
    """A DSLR with a drifting clock, a small card and a file counter that is about to wrap.

    `hung` is None or what clears the hang: "reopen", "reset", "power" or "person". It is an EOS in that it
    has two serials, tells its clock once a session, and leaves USB while `wifi` is on. One that is `touchy`
    ignores its release from the reading of a setting until its power is cut. The deletion of a `protected`
    path is refused, and that of a `stuck` one is reported as done.
    """

    _addresses = itertools.count(2)

    picture = None  # a real JPEG, for what must decode it

    def __init__(self, name, serial, clock, rng, *, raw=False, photo_bytes=3000):
        self.name, self.serial, self.raw, self.photo_bytes = name, serial, raw, photo_bytes
        self.plugged = self.powered = self.alive = self.release_works = self.has_card = True
        self.hung = None
        self.focal_mm, self.image_size, self.focus_mode = 18.0, (6000, 4000), "Manual"
        self.store, self.card = "/store_00020001", {}
        self.card_bytes = 600 * photo_bytes
        self.taken, self.misdated = [], []  # the latter: when its clock or its files' times were changed
        self.unreadable, self.protected, self.stuck = set(), set(), set()
        self.wifi = self.touchy = self.locked_up = False
        self.long_serial = hashlib.sha256(serial.encode()).hexdigest()[:32]
        self.asked = Counter()  # "settings" read, "names" listed, files "described" and files "fetched"
        self.power_cuts = self.usb_resets = 0
        self.last_command = -1e9
        self.ahead = rng.uniform(-900, 900)
        self._zone = rng.choice([0, 3600])  # between the clock it reports and its files' times
        self._drift, self._since = rng.uniform(-6, 6) / DAY, clock.true
        self._count = rng.randrange(9950, 9995)
        self._clock, self._rng = clock, random.Random(self.ahead)
        self._last_shot = -1e9
        self.enumerate()

    @property
    def on_bus(self):
        return self.plugged and self.powered and self.alive and not self.wifi

    @property
    def free_bytes(self):
        return self.card_bytes - sum(len(data) for data, _ in self.card.values())

    def enumerate(self):
        self.port = f"usb:001,{next(self._addresses):03d}"

    def time(self, true):
        return true + self.ahead + self._drift * (true - self._since)

    def file_time(self, true):
        return (self.time(true + 0.1) + self._zone) // 2 * 2  # as FAT keeps it

    def shift_file_times(self, seconds, *, of_new_files):
        """From its next session on, as when the driver or the camera reads the card in another zone."""
        self.card = {path: (data, mtime + seconds) for path, (data, mtime) in self.card.items()}
        self._zone += seconds if of_new_files else 0
        self.misdated.append(self._clock.true)

    def power(self, on):
        self.powered = on
        if on:
            self.power_cuts += 1
            self.locked_up = False
            self.hung = "person" if self.hung == "person" else None
            self.enumerate()

    def shoot(self, true, pulse):
        is_able = self.powered and self.alive and self.has_card and self.hung not in ("power", "person")
        if true - self._last_shot < 2:
            # It is still busy with its backup timer's shot, which then is its photo of this moment.
            self.taken = [
                replace(one, pulse=pulse) if one.time == self._last_shot and one.pulse is None else one
                for one in self.taken
            ]
            return
        if not is_able or self.locked_up or self.free_bytes < 2 * self.photo_bytes:
            return
        self._last_shot = true
        self._count += 1
        stem = f"{self.store}/DCIM/{100 + self._count // 9999}CANON/IMG_{self._count % 9999 + 1:04d}"
        mtime = self.file_time(true)
        for suffix in (".JPG", ".CR2") if self.raw else (".JPG",):
            head = _jpeg(self.focal_mm, self.image_size)
            data = (self.picture or head) + self._rng.randbytes(self.photo_bytes - len(head))
            self.card[stem + suffix] = data, mtime
            self.taken.append(Taken(self.name, stem + suffix, hashlib.sha256(data).hexdigest(), true, pulse))

    def report(self, files_only, is_first):
        report = {
            "serials": [self.long_serial],
            "free": self.free_bytes if self.has_card else 0,
            "total": self.card_bytes if self.has_card else 0,
            "clock": None,
        }
        if files_only:
            return report
        self.asked["settings"] += 1
        self.locked_up |= self.touchy
        return report | {
            "serials": [self.serial, self.long_serial],
            "settings": {"focus_mode": self.focus_mode, "image_format": "RAW + L" if self.raw else "L"},
            "clock": int(self.time(self._clock.true)) + 0.5 if is_first else None,
        }


class UsbBus:
    """Stands where the child processes with libgphoto2 would be."""

    def __init__(self, cameras, clock, on_usb_shot=None, open_s=OPEN_S):
        self.cameras, self.clock, self.on_usb_shot, self.open_s = cameras, clock, on_usb_shot, open_s
        self.sessions = []
        self.opened = 0

    def session(self):
        self.sessions.append(_Session(self))
        return self.sessions[-1]

    def descriptors(self):
        return []

    def close(self):
        for session in list(self.sessions):
            session.close()

    def at(self, port):
        return next((camera for camera in self.cameras if camera.port == port and camera.on_bus), None)


class _Session:
    def __init__(self, bus):
        self._bus = bus
        self._request = self._port = None
        self._ready = 0
        self._has_told_clock = False

    def send(self, request):
        self._request = request
        self._ready = self._bus.clock.true + (self._bus.open_s if request["do"] == "look" else 0)
        if request["do"] == "describe" and (camera := self._bus.at(self._port)):
            self._ready += int(len(request["paths"]) * len(camera.card) * SEARCH_S)

    def reply(self):
        if self._bus.clock.true < self._ready:
            return None
        request = dict(self._request)
        action = request.pop("do")
        if action == "detect":
            return {"cameras": [[one.port, "Canon EOS 1500D"] for one in self._bus.cameras if one.on_bus]}
        port = request.pop("port", self._port)
        if (camera := self._bus.at(port)) is None:
            return {"error": "[-52] Could not find the requested device on the USB port", "code": -52}
        if action == "reset":
            camera.usb_resets += 1
            camera.hung = None if camera.hung in ("reopen", "reset") else camera.hung
            return {}
        if any(other._port == port for other in self._bus.sessions if other is not self):
            return {"error": "[-53] Could not claim the USB device", "code": -53}
        self._bus.opened += self._port is None
        self._port = port
        if camera.hung:
            return None
        camera.last_command = self._bus.clock.true
        return getattr(self, f"_{action}")(camera, **request)

    def close(self, *, kill=False):
        if (camera := self._bus.at(self._port)) and camera.hung == "reopen":
            camera.hung = None
        if self in self._bus.sessions:
            self._bus.sessions.remove(self)

    def _look(self, camera, model, files_only=False):
        report = camera.report(files_only, not self._has_told_clock)
        self._has_told_clock |= not files_only
        return report

    def _browse(self, camera, folder):
        if folder in camera.unreadable:
            return _IO_PROBLEM
        within = folder.rstrip("/") + "/"
        below = [path[len(within) :] for path in camera.card if path.startswith(within) and camera.has_card]
        files = [within + name for name in below if "/" not in name]
        camera.asked["names"] += len(files)
        return {"files": files, "folders": list({within + one.split("/")[0] for one in below if "/" in one})}

    def _describe(self, camera, paths):
        camera.asked["described"] += len(paths)
        found = {path: camera.card.get(path) for path in paths}
        return {"facts": {path: file and [len(file[0]), file[1]] for path, file in found.items()}}

    def _fetch(self, camera, path, size, to=None):
        if path in camera.unreadable or path not in camera.card:
            return _IO_PROBLEM
        camera.asked["fetched"] += 1
        data = camera.card[path][0]
        if len(data) != size:
            return {"changed": True}
        if to:
            Path(to).write_bytes(data)
        return {"sha256": hashlib.sha256(data).hexdigest()}

    def _delete(self, camera, path, size, mtime, sha256):
        if path in camera.protected:
            return {"refused": True}
        data, time = camera.card.get(path, (b"", None))
        if len(data) != size or (time != mtime and hashlib.sha256(data).hexdigest() != sha256):
            return {"changed": True}
        if path not in camera.stuck:
            del camera.card[path]
        return {}

    def _fire(self, camera):
        self._bus.on_usb_shot(camera)
        return {}
