"""The engine's options and error model, and what it does with errors that are not the photos' fault."""

from dataclasses import fields, replace
from pathlib import Path
from unittest.mock import Mock

import cv2
import numpy as np
import pytest

from rillwatch_surface import InputError, measure_epoch, read_result, read_site
from rillwatch_surface.model import EngineOptions, ErrorModel
from rillwatch_surface.pipeline import _measure
from tests.field import DAYS, FIELD, morning, write_photos
from tests.surface.formats.sites import write_site


def settings_of(folder, text):
    site = write_site(folder / "site")
    (site / "site.toml").write_text(text)
    return read_site(site).settings


def test_site_toml_sets_some_and_leaves_the_rest(tmp_path):
    settings = settings_of(tmp_path, "[engine]\nheave_mm = 3\n[errors]\ngloss_px = 0.3\n")
    assert (settings.engine, settings.errors) == (EngineOptions(heave_mm=3.0), ErrorModel(gloss_px=0.3))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[engine]\nheave_m = 3", "heave_mm"),
        ("[engine]\ncell = 0.005", "cell"),
        ("[engine]\nleast_ncc = 50", "least_ncc"),
        ("[engine]\nmatched_photos = 2.5", "matched_photos"),
        ("[errors]\ngloss_px = true", "gloss_px"),
        ("[errors]\ngloss_px = nan", "gloss_px"),
        ("errors = 3", "errors"),
    ],
)
def test_a_wrong_option_is_refused_by_name(tmp_path, text, named):
    with pytest.raises(InputError, match=rf"site\.toml.*{named}"):
        settings_of(tmp_path, text)


def test_the_manual_gives_each_option_with_its_default():
    manual = (Path(__file__).parents[3] / "docs" / "methods.md").read_text()
    for values in (EngineOptions(), ErrorModel()):
        for one in fields(values):
            assert f"| `{one.name}` | {getattr(values, one.name):g} |" in manual


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return write_photos(FIELD.at(morning(0), DAYS["pair"]), tmp_path_factory.mktemp("pair"))


@pytest.mark.parametrize(
    ("option", "status"), [({"dark_brightness": 0.9}, "dark"), ({"least_tie_points": 5000}, "failed")]
)
def test_an_option_acts_and_is_stored_with_the_result(pair, tmp_path, option, status):
    site = replace(FIELD.site, settings=replace(FIELD.site.settings, engine=EngineOptions(**option)))
    assert measure_epoch(site, pair, tmp_path).status == status
    assert (read_result(tmp_path).engine, read_result(tmp_path).errors) == (
        site.settings.engine,
        ErrorModel(),
    )


def too_large(*_):
    cv2.resize(np.zeros((2, 2, 4)), (2**24, 2**24))


@pytest.mark.parametrize(
    ("fault", "raised"), [(MemoryError, MemoryError), (too_large, MemoryError), (KeyError, KeyError)]
)
def test_what_is_not_the_photos_fault_leaves_no_result(pair, tmp_path, monkeypatch, fault, raised):
    monkeypatch.setattr(_measure, "orient_rig", Mock(side_effect=fault))
    with pytest.raises(raised):
        measure_epoch(FIELD.site, pair, tmp_path)
    assert not list(tmp_path.iterdir())


def test_degenerate_geometry_fails_with_a_reason(pair, tmp_path, monkeypatch):
    monkeypatch.setattr(_measure, "orient_rig", Mock(side_effect=np.linalg.LinAlgError("Singular matrix")))
    result = measure_epoch(FIELD.site, pair, tmp_path)
    assert (result.status, result.broke_off, "degenerate" in result.reason) == ("failed", None, True)
