import pytest

from tests.server.web.serving import serving


@pytest.fixture
def web(backend):
    with serving(backend) as served:
        yield served
