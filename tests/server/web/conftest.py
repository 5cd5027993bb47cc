import pytest

from tests.server.web.browsing import browser, visit  # noqa: F401
from tests.server.web.measured import measured_rig
from tests.server.web.serving import serving


@pytest.fixture
def web(backend):
    with serving(backend) as served:
        yield served


@pytest.fixture
def north(backend, clock, tmp_path):
    """A reference, 1 mm of lowering, a day of snow, a day without photos, and a storm with a rill."""
    return measured_rig(backend, clock, tmp_path / "results")
