"""A new Debian system in a folder, with what Raspberry Pi OS Lite brings that matters here."""

import os
import select
import shlex
import shutil
import ssl
import subprocess
import sys
import threading
import tty
from contextlib import contextmanager

RELEASE = "bookworm"
DIALOUT = 20  # on every Debian
# Nothing is flushed to disk, and the installer's `apt-get update` finds its lists up to date.
_THRIFT = ["--dpkgopt=force-unsafe-io", '--aptopt=Acquire::Languages "none"', "--skip=cleanup/apt/lists"]


def _output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def debian_mirror():
    """The one that this machine's apt uses. With none, mmdebstrap chooses."""
    return _output("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian")[:1]


class DebianRoot:
    """Nothing boots in it: systemctl and udevadm see that they are in a chroot, and only change files."""

    def __init__(self, mmdebstrap, folder, constraints):
        self.folder = folder
        packages = "--include=python3,sudo,systemd,udev"
        command = [mmdebstrap, "--variant=apt", packages, *_THRIFT, RELEASE, folder, *debian_mirror()]
        made = subprocess.run(command, capture_output=True, text=True)
        assert made.returncode == 0, made.stderr[-3000:]
        # pip uses this machine's index and authorities, and the versions that are tested.
        pip = ["[global]", "constraint = /etc/constraints.txt"]
        shutil.copy(constraints, folder / "etc/constraints.txt")
        index = os.environ.get("PIP_INDEX_URL", "").split()
        for url in index or _output(sys.executable, "-m", "pip", "config", "get", "global.index-url"):
            pip.append(f"index-url = {url}")
        if authorities := os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile:
            shutil.copy(authorities, folder / "etc/authorities.pem")
            pip.append("cert = /etc/authorities.pem")
        self.write("/etc/pip.conf", "\n".join(pip))
        shutil.copy("/etc/hosts", folder / "etc/hosts")
        self.write("/etc/sudoers.d/pi", "pi ALL=(ALL) NOPASSWD: ALL\nDefaults env_keep += VCAMERADIR\n")
        assert self.start("useradd --create-home pi", "root").wait() == 0

    def write(self, path, text, mode=0o644):
        (file := self.folder / path.lstrip("/")).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.chmod(mode)

    def start(self, command, user="pi", **variables):
        """In a login shell. Its mounts and processes have namespaces of their own, and end with it."""
        root = shlex.quote(str(self.folder))
        enter = shlex.join(
            ["runuser", "--login", "-s", "/bin/sh", "-w", "VCAMERADIR", user, "-c", command],
        )
        mounts = f"mount -t proc proc {root}/proc && mount --rbind /dev {root}/dev"
        return subprocess.Popen(
            # The shell stays outside as process 1, which is how systemctl knows a chroot.
            [
                "unshare",
                "--mount",
                "--pid",
                "--kill-child",
                "sh",
                "-c",
                f"{mounts} && chroot {root} {enter}; exit $?",
            ],
            env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", **variables},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )


@contextmanager
def serial_port(board):
    """The path of a terminal that leads to `board`, and belongs to dialout as an Arduino's does."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    os.fchown(theirs, 0, DIALOUT)
    os.fchmod(theirs, 0o660)
    done = threading.Event()

    def carry():
        while not done.is_set():
            if select.select([ours], [], [], 0.02)[0]:
                board.write(os.read(ours, 4096))
            if data := board.read(0):
                os.write(ours, data)

    (thread := threading.Thread(target=carry)).start()
    try:
        yield os.ttyname(theirs)
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)
