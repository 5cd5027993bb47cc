import os
import subprocess
from pathlib import Path

import pytest
import yaml


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).parents[2]


@pytest.fixture(scope="session")
def compose(system_tool, checkout, tmp_path_factory):
    """The services as `docker-compose config` resolves them, given only these variables."""
    empty = tmp_path_factory.mktemp("compose") / "empty.env"
    empty.touch()

    def resolve(**variables):
        command = [system_tool("docker-compose"), "--env-file", empty, "config"]
        environment = {"PATH": os.defpath, **variables}
        done = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return yaml.safe_load(done.stdout)["services"]

    return resolve
