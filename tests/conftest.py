"""What tests of every package share."""

import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # with every library loaded, each full collection takes a good part of a second


@pytest.fixture(scope="session")
def shared():
    """Other people's photos and data, which the repository may not hold."""
    folder = Path(os.environ.get("RILLWATCH_SHARED", Path(__file__).parents[2] / "shared")).resolve()
    if not (folder / "real").is_dir():
        pytest.skip(f"no shared data in {folder}; RILLWATCH_SHARED names the folder")
    return folder


@pytest.fixture(scope="session")
def system_tool():
    """Finds a system program. Its absence skips the test on a user's machine and fails it in CI."""

    def find(name):
        path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return path

    return find
