"""A station's folders under a test's own root, where a stand-in for systemd runs the real agent."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

SWITCH = Path(__file__).parents[2] / "deploy/station/switch"
_SYSTEMCTL = """
pid=$RILLWATCH_STATION_ROOT/pid
alive() { [ -f "$pid" ] && grep -qs 'State:.[^Z]' "/proc/$(cat "$pid")/status"; }
case "$*" in
"is-active --quiet rillwatch-station") alive; exit ;;
"stop rillwatch-station" | "restart rillwatch-station")
    while alive; do kill "$(cat "$pid")"; sleep 0.1; done
    rm -f "$pid" ;;
esac
if [ "$*" = "restart rillwatch-station" ]; then
    cd "$RILLWATCH_STATION_ROOT"
    setsid opt/rillwatch/bin/rillwatch station run --config var/lib/rillwatch/station.toml >>log 2>&1 &
    echo $! >"$pid"
fi
"""


def _script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


class FieldStation:
    """As the first installer left it: its one version lies at /opt/rillwatch itself."""

    def __init__(self, root, config):
        self.root, self.versions = root, root / "opt/rillwatch-versions"
        self.settings = root / "var/lib/rillwatch/station.toml"
        self._update = None
        self.unit = root / "etc/systemd/system/rillwatch-station.service"
        for folder in (self.versions, self.settings.parent, self.unit.parent):
            folder.mkdir(parents=True)
        shutil.copy(config, self.settings)
        self.unit.write_text("the old unit")
        self.version("old").rename(root / "opt/rillwatch")
        for name, text in {"systemctl": _SYSTEMCTL, "udevadm": "", "sync": "", "logger": ""}.items():
            _script(root / "bin" / name, text)
        self._variables = os.environ | {"RILLWATCH_STATION_ROOT": str(root)}
        self._variables["PATH"] = f"{root / 'bin'}:{os.environ['PATH']}"

    def version(self, name, at_start=":"):
        """The real program, which notes its name when it is started as the agent."""
        starting = f'if [ "$2" = run ]; then echo {name} >>"{self.root}/started"; {at_start}; fi'
        _script(
            self.versions / name / "bin/rillwatch", f'{starting}\nexec {sys.executable} -m rillwatch "$@"'
        )
        return self.versions / name

    def switch(self, *words, script=SWITCH):
        command = [sys.executable, script, "--steady", "1", *words]
        self._update = subprocess.Popen(command, env=self._variables, stdout=subprocess.PIPE, text=True)
        return self._update

    def close(self):
        if self._update:
            self._update.kill()
        self.systemctl("stop")

    def systemctl(self, verb):
        subprocess.run(["systemctl", verb, "rillwatch-station"], env=self._variables, check=True)

    def started(self):
        return (self.root / "started").read_text().split() if (self.root / "started").exists() else []
