"""Stands in for libgphoto2 with the bodies that its virtual camera cannot play, and is as strict as they are.

The port says how a body behaves. usb:001,001 is an EOS that works; ...002 hangs, ...003 crashes, ...004 is
claimed and ...005 is not this user's. ...006 is a Nikon, ...007 a Sony set to MTP, and ...008 one set to PC
Remote. Each call that matters is appended to the file that CAMERA_LOG names.
"""

import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

GP_ERROR, GP_ERROR_BAD_PARAMETERS, GP_ERROR_NOT_SUPPORTED = -1, -2, -6
GP_ERROR_CORRUPTED_DATA, GP_ERROR_DIRECTORY_NOT_FOUND, GP_ERROR_FILE_NOT_FOUND = -102, -107, -108
GP_EVENT_UNKNOWN, GP_EVENT_TIMEOUT, GP_EVENT_FILE_ADDED, GP_FILE_TYPE_NORMAL = 0, 1, 2, 1
GP_FILE_INFO_PERMISSIONS, GP_FILE_PERM_READ, GP_FILE_PERM_DELETE = 32, 1, 2
FOLDER = "/store_00020001/DCIM/100CANON"
EOS = SimpleNamespace(
    model="Canon EOS 1500D",
    paths=[f"{FOLDER}/IMG_0001.JPG"],
    targets=["Internal RAM", "Memory card"],
    settings={
        "eosserialnumber": "083100000001",
        "serialnumber": "f" * 32,
        "datetime": 1_700_000_000,  # all session long
        "focusmode": "One Shot",
        "autopoweroff": "30",
    },
)
BODIES = {
    "6": SimpleNamespace(
        model="Nikon DSC D7500",
        paths=[
            "/special/curve.ntc",
            *(f"/store_00010001/DCIM/100D7500/{name}.JPG" for name in ("DAMAGED", "DSC_0001", "PROTECTED")),
        ],
        targets=EOS.targets,
        settings={"serialnumber": "6"},
    ),
    "7": SimpleNamespace(
        model="Sony Alpha-A6100 (MTP mode)",
        paths=["/store_00010001/2023-11-14/DSC00001.JPG"],
        targets=[],
        settings={"serialnumber": "7"},
    ),
    "8": SimpleNamespace(
        model="Sony Alpha-A7 IV (PC Control)",
        paths=[],
        targets=["sdram", "card+sdram", "card"],
        settings={"serialnumber": "8"},
    ),
}


def _log(text):
    with Path(os.environ["CAMERA_LOG"]).open("a") as file:
        print(text, file=file)


_SETTINGS = Path(os.environ["XDG_CONFIG_HOME"], "gphoto", "settings")
_log(f"loaded with {_SETTINGS.read_text().strip()} in {os.environ['LANGUAGE']} from {_SETTINGS}")


class GPhoto2Error(Exception):
    def __init__(self, code):
        super().__init__(f"[{code}] failed")
        self.code = code


class _List:
    def load(self):
        pass

    def lookup_model(self, name):
        return name

    lookup_path = __getitem__ = lookup_model


CameraAbilitiesList = PortInfoList = _List


class _Widget:
    def __init__(self, value, choices=()):
        self.value, self.choices = value, choices

    def get_choices(self):
        return iter(self.choices)

    def get_value(self):
        return self.value

    def set_value(self, value):
        self.value = value


class GPPort:
    def set_info(self, port):
        self._port = port

    def reset(self):
        _log(f"reset {self._port}")

    def open(self):
        pass

    close = open


class Camera:
    @staticmethod
    def autodetect():
        found = [(BODIES.get(n, EOS).model, f"usb:001,00{n}") for n in os.environ.get("CAMERAS", "1")]
        return SimpleNamespace(items=lambda: [*found, ("Disk", "disk:/media")])

    def set_abilities(self, model):
        self._model = model

    def set_port_info(self, port):
        self._port, self._body = port, BODIES.get(port[-1], EOS)
        self._listed, self._announced, self._is_remote = list(self._body.paths), [], False

    def init(self):
        _log(f"open {self._model} at {self._port}")
        print("native code writes here")
        if self._port.endswith("2"):
            time.sleep(600)
        if self._port.endswith("3"):
            os.kill(os.getpid(), signal.SIGKILL)
        if code := {"4": -53, "5": -7}.get(self._port[-1]):
            raise GPhoto2Error(code)

    def exit(self):
        _log("exit")

    def _go_remote(self):
        if self._body is EOS and not self._is_remote:
            self._is_remote = True
            _log("ready for remote capture")

    def get_summary(self):
        return f"Model: {self._body.model}\n  Serial Number: {self._body.settings['serialnumber']}\n"

    def get_single_config(self, name):
        self._go_remote()
        if name == "capturetarget" and self._body.targets:
            return _Widget(self._body.targets[0], self._body.targets)
        if name not in self._body.settings:
            raise GPhoto2Error(GP_ERROR_BAD_PARAMETERS)
        return _Widget(self._body.settings[name])

    def set_single_config(self, name, widget):
        if widget.value not in widget.choices:
            raise GPhoto2Error(GP_ERROR_BAD_PARAMETERS)
        _log(f"set {name} to {widget.value}")

    def trigger_capture(self):
        self._announced += [f"{FOLDER}/IMG_0002.CR2", f"{FOLDER}/IMG_0002.JPG"]

    def wait_for_event(self, timeout):
        self._go_remote()
        if not self._announced:
            return GP_EVENT_TIMEOUT, None
        self._listed.append(self._announced.pop(0))
        return GP_EVENT_FILE_ADDED, None

    def get_storageinfo(self):
        if not self._body.paths:
            raise GPhoto2Error(GP_ERROR_NOT_SUPPORTED)
        return [SimpleNamespace(capacitykbytes=1000, freekbytes=900)]

    def _below(self, folder):
        within = folder.rstrip("/") + "/"
        return [path.removeprefix(within).split("/") for path in self._listed if path.startswith(within)]

    def folder_list_files(self, folder):
        return dict.fromkeys(parts[0] for parts in self._below(folder) if len(parts) == 1)

    def folder_list_folders(self, folder):
        return dict.fromkeys(parts[0] for parts in self._below(folder) if len(parts) > 1)

    def file_get_info(self, folder, name):
        if folder == "/special" or name == "DAMAGED.JPG":
            raise GPhoto2Error(GP_ERROR_BAD_PARAMETERS if folder == "/special" else GP_ERROR)
        permissions = GP_FILE_PERM_READ | (0 if name == "PROTECTED.JPG" else GP_FILE_PERM_DELETE)
        facts = {"size": 4, "mtime": 1_700_000_000, "permissions": permissions}
        return SimpleNamespace(file=SimpleNamespace(fields=GP_FILE_INFO_PERMISSIONS, **facts))

    def file_get(self, folder, name, kind):
        return SimpleNamespace(get_data_and_size=lambda: b"JPEG")

    def file_delete(self, folder, name):
        if self._body.model.startswith("Sony"):
            raise GPhoto2Error(GP_ERROR_NOT_SUPPORTED)
        if name != "PROTECTED.JPG":  # The driver keeps a camera's refusal to itself.
            self._listed.remove(f"{folder}/{name}")
