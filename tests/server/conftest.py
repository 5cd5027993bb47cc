import pytest

from tests.server.fixtures import *  # noqa: F403
from tests.server.fixtures import new_database
from tests.server.rigs import Station


@pytest.fixture
def station(backend):
    return Station(backend)


@pytest.fixture
def empty_database_url(postgres):
    """One without tables."""
    with new_database(postgres, "template0") as url:
        yield url
