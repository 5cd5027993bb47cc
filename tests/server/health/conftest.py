import pytest

from rillwatch_server._store.files import Store
from tests.server.health.reports import GB


@pytest.fixture(autouse=True)
def roomy_store(monkeypatch):
    monkeypatch.setattr(Store, "space", lambda _: (500 * GB, 1000 * GB))
