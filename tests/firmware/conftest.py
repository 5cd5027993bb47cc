import fcntl
import os
import subprocess
from pathlib import Path

import pytest

from rillwatch_station._controller import Controller
from tests.firmware.bench import START, Bench

FIRMWARE = Path(__file__).parents[2] / "firmware"


@pytest.fixture(scope="session")
def build(tmp_path_factory, system_tool):
    """Both sketches for every board, and the bench. The workers of one run share the folder."""
    for tool in ("avr-g++", "simavr", "cc"):
        system_tool(tool)
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "firmware"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        command = [system_tool("make"), "-s", "-C", FIRMWARE, f"BUILD={folder}", "all", "bench"]
        made = subprocess.run(command, capture_output=True, text=True)
    assert made.returncode == 0, made.stderr
    return folder


@pytest.fixture
def power_up(build, monkeypatch):
    # On a loaded machine, a command repeated for want of patience would shift simulated time.
    monkeypatch.setattr("rillwatch_station._controller.link.ANSWER_WAIT", 60.0)
    benches = []

    def start(board="uno", sketch="controller", clock=START, bootloader=False, **rtc):
        benches.append(bench := Bench(build, board, sketch, bootloader))
        bench.set_rtc(clock, **rtc)
        bench.run(0.2)
        return bench

    yield start
    for bench in benches:
        bench.stop()


@pytest.fixture(params=["uno", "micro-uart"])
def board(request):
    return request.param


@pytest.fixture
def bench(power_up, board):
    return power_up(board)


@pytest.fixture
def controller(bench):
    return Controller(bench, None, lambda: bench.now)
