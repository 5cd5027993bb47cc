import pytest

from tests.public_surface import present, recorded


@pytest.fixture(scope="module")
def now():
    return present()


def test_no_public_name_flag_or_route_has_gone_or_changed(now):
    assert sorted(recorded() - now) == [], "users rely on these. If that is meant, delete their lines"


def test_each_new_one_is_recorded(now):
    assert sorted(now - recorded()) == [], "if these are to be public, run: python -m tests.public_surface"
