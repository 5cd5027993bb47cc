"""Works on uploaded surfaces in a child process, since a small file can unpack to more than memory holds."""

import json
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from rillwatch_server._database.base import Json
from rillwatch_server._errors import RefusedError
from rillwatch_surface import InputError

MOST_SECONDS, MOST_MEMORY_BYTES = 600.0, 4 * 10**9
_LOOK_EVERY_S = 0.1
_ADVICE = "Use the `rillwatch` command on a computer of your own for this."


def run_apart(task: str, files: Mapping[str, Path], options: Mapping[str, Any], scratch: Path) -> Json:
    """`files` lie in `scratch`, and what the child writes appears there. Raises InputError if it refuses."""
    named = {role: str(path.relative_to(scratch)) for role, path in files.items()}
    job = json.dumps({"task": task, "files": named, "options": options})
    command = [sys.executable, "-P", str(Path(__file__).with_name("isolated_child.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, cwd=scratch, bufsize=0) as child:
        try:
            assert child.stdin
            child.stdin.write(f"{job}\n".encode())
            _watch(child)
        finally:
            child.kill()
    if child.returncode:
        raise RefusedError(f"the work broke off with status {child.returncode}. {_ADVICE}")
    answer = json.loads((scratch / "answer.json").read_bytes())
    if "refused" in answer:
        raise InputError("", answer["refused"])
    return answer


def _watch(child: "subprocess.Popen[bytes]") -> None:
    deadline, process = time.monotonic() + MOST_SECONDS, psutil.Process(child.pid)
    while child.poll() is None:
        if time.monotonic() > deadline:
            raise RefusedError(
                f"that takes longer than the limit of {MOST_SECONDS / 60:g} minutes. {_ADVICE}"
            )
        with suppress(psutil.Error):  # it has just ended
            if process.memory_info().rss > MOST_MEMORY_BYTES:
                raise RefusedError(
                    f"that needs more than the limit of {MOST_MEMORY_BYTES / 1e9:g} GB. {_ADVICE}"
                )
        time.sleep(_LOOK_EVERY_S)
