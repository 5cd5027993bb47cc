import tomllib

import pytest

from rillwatch_protocol import StationSettings
from rillwatch_server import RefusedError, add_rig
from rillwatch_server._broker.accounts import admits
from rillwatch_server._database import Rig, SiteVersion
from rillwatch_server._rigs.register import renew_password
from rillwatch_server._rigs.sites import current_site, site_of
from rillwatch_surface import read_site
from tests.server.rigs import digest, rows, write_site


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site")


@pytest.fixture
def config(tmp_path):
    return tmp_path / "station" / "station.toml"


def settings_in(config):
    return StationSettings.model_validate(tomllib.loads(config.read_text()))


def test_a_rig_is_stored_with_its_site_and_its_station_gets_a_private_login(backend, site, config):
    add_rig(backend, 'Süd "2" <b>', site, config)
    settings, (rig,) = settings_in(config), rows(backend, Rig)
    assert (settings.rig, settings.timezone, settings.broker.user) == (rig.name, "Europe/Berlin", "Sud-2-b")
    assert [camera.name for camera in settings.cameras] == ["cam1", "cam2", "cam3"]
    assert site_of(rows(backend, SiteVersion)[0]) == read_site(site)
    assert admits(backend, settings.broker.user, settings.broker.password)
    assert settings.broker.password not in repr(vars(rig))
    assert config.stat().st_mode & 0o077 == 0


def test_marks_are_kept_by_the_photos_hash(backend, site, config):
    (site / "images" / "cam1").mkdir(parents=True)
    (site / "images" / "cam1" / "a.jpg").write_bytes(b"photo")
    (site / "marks.csv").write_text("image,label,u,v\nimages/cam1/a.jpg,1,10,20\n")
    add_rig(backend, "north", site, config)
    with backend.transaction() as session:
        assert current_site(session, rows(backend, Rig)[0]).marks == {digest(b"photo"): {"1": (10, 20)}}


def test_adding_it_again_makes_a_site_version_and_keeps_the_password_and_what_was_edited(
    backend, site, config
):
    add_rig(backend, "north", site, config)
    config.write_text(config.read_text().replace('{ name = "cam2" }', '{ name = "cam2", serial = "083" }'))
    edited = settings_in(config)
    (site / "site.toml").write_text("cell = 0.01\n")
    add_rig(backend, "north", site, config)
    assert settings_in(config) == edited
    assert edited.cameras[1].serial == "083"
    assert [version.number for version in rows(backend, SiteVersion)] == [1, 2]


def test_a_renewed_password_shuts_out_the_old_one(backend, site, config):
    add_rig(backend, "north", site, config)
    with backend.transaction() as session:
        renew_password(backend, session.merge(rows(backend, Rig)[0]))
    assert not admits(backend, "north", settings_in(config).broker.password)


def test_names_that_look_alike_get_different_broker_users(backend, site, tmp_path):
    names = ("plot a", "plot-a", "rillwatch-server", "圃場")
    for number, name in enumerate(names):
        add_rig(backend, name, site, tmp_path / f"{number}.toml")
    assert len({rig.broker_user for rig in rows(backend, Rig)} - {"rillwatch-server"}) == len(names)


@pytest.mark.parametrize("name", ["", "a/b", "..", "line\nbreak", "x" * 65])
def test_a_name_that_cannot_stand_in_an_address_is_refused(backend, site, config, name):
    with pytest.raises(RefusedError, match="a rig's name"):
        add_rig(backend, name, site, config)


def test_a_refusal_names_the_file_and_leaves_nothing_behind(backend, site, config, tmp_path):
    (other := tmp_path / "other.toml").write_text('rig = "south"')
    for target, cause in ((other, "something other"), (other / "below.toml", "below.toml")):
        with pytest.raises(RefusedError, match=cause):
            add_rig(backend, "north", site, target)
    (site / "calibration" / "cam2.xml").write_text("<calibration><width>60</width></calibration>")
    with pytest.raises(RefusedError, match=r"cam2\.xml"):
        add_rig(backend, "north", site, config)
    assert (rows(backend, Rig), config.exists(), other.read_text()) == ([], False, 'rig = "south"')
