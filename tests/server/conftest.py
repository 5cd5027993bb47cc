import pytest

from tests.server.fixtures import *  # noqa: F403
from tests.server.rigs import Station


@pytest.fixture
def station(backend):
    return Station(backend)
