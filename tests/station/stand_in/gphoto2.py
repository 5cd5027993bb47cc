"""Stands in for libgphoto2 with Canon bodies on USB, and is as strict as they are.

The port says how a body behaves: usb:001,001 works, ...002 hangs, ...003 crashes, ...004 is claimed.
Each call that matters is appended to the file that CAMERA_LOG names.
"""

import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

GP_ERROR, GP_ERROR_BAD_PARAMETERS, GP_ERROR_NOT_SUPPORTED = -1, -2, -6
GP_EVENT_TIMEOUT, GP_EVENT_FILE_ADDED, GP_FILE_TYPE_NORMAL = 1, 2, 1
MODEL = "Canon EOS 1500D"
FOLDER = "/store_00020001/DCIM/100CANON"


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
    def __init__(self, value):
        self.value = value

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
    def __init__(self):
        self._listed, self._announced = ["IMG_0001.JPG"], []

    @staticmethod
    def autodetect():
        ports = [f"usb:001,00{n}" for n in os.environ.get("CAMERAS", "1")]
        return SimpleNamespace(items=lambda: [(MODEL, port) for port in ports] + [("Disk", "disk:/media")])

    def set_abilities(self, model):
        self._model = model

    def set_port_info(self, port):
        self._port = port

    def init(self):
        _log(f"open {self._model} at {self._port}")
        print("native code writes here")
        if self._port.endswith("2"):
            time.sleep(600)
        if self._port.endswith("3"):
            os.kill(os.getpid(), signal.SIGKILL)
        if self._port.endswith("4"):
            raise GPhoto2Error(-53)

    def exit(self):
        _log("exit")

    def get_single_config(self, name):
        values = {
            "capturetarget": "Internal RAM",
            "eosserialnumber": "083100000001",
            "serialnumber": "f" * 32,
            "datetime": 1_700_000_000,
            "focusmode": "One Shot",
            "autopoweroff": "30",
        }
        if name not in values:
            raise GPhoto2Error(GP_ERROR_BAD_PARAMETERS)
        return _Widget(values[name])

    def set_single_config(self, name, widget):
        _log(f"set {name} to {widget.value}")

    def trigger_capture(self):
        self._announced += ["IMG_0002.CR2", "IMG_0002.JPG"]

    def wait_for_event(self, timeout):
        if not self._announced:
            return GP_EVENT_TIMEOUT, None
        self._listed.append(self._announced.pop(0))
        return GP_EVENT_FILE_ADDED, None

    def get_storageinfo(self):
        return [SimpleNamespace(capacitykbytes=1000, freekbytes=900)]

    def folder_list_files(self, folder):
        return dict.fromkeys(self._listed if folder == FOLDER else ())

    def folder_list_folders(self, folder):
        return dict.fromkeys(FOLDER.removeprefix(folder.rstrip("/")).split("/")[1:2])

    def file_get_info(self, folder, name):
        return SimpleNamespace(file=SimpleNamespace(size=4, mtime=1_700_000_000))

    def file_get(self, folder, name, kind):
        return SimpleNamespace(get_data_and_size=lambda: b"JPEG")
