"""Flags in the API and on the pages."""

import pytest

from rillwatch_server._database import Epoch
from tests.server.rigs import rows
from tests.server.web.measured import measured_rig
from tests.server.web.serving import words
from tests.surface.analysis.results import WINTER

RIG = "/rigs/north"


@pytest.fixture
def winter(backend, clock, tmp_path):
    """The ids of a reference, a wet day 1 mm lower, and 12 mm of frost heave."""
    measured_rig(backend, clock, tmp_path / "results", **WINTER)
    return [epoch.id for epoch in rows(backend, Epoch)]


def test_an_unusable_epoch_is_flagged_everywhere_and_passed_over_unless_asked_for(web, winter):
    program, person, frosty = web.program(), web.person("viewer"), winter[2]

    def get(path):
        return program.get(f"/api/v1{RIG}{path}").raise_for_status().json()

    assert [(one["usable"], one["flags"]) for one in get("/epochs")["epochs"]] == [
        (True, []),
        (True, ["wet"]),
        (False, ["low-sun", "frost"]),
    ]
    assert get("/usable-days")["lost"] == {"frost": 1}
    series = get("/series")
    assert (series["series"][2]["change"], series["dry_scatter"]["widened_by"]) == (None, 1)
    assert get("/series?include_unusable=true")["series"][2]["change"]["value"] == pytest.approx(0.012)
    for query, usable, depth in (
        ("", True, -0.001),
        (f"later={frosty}", False, 0.012),
        ("include_unusable=true", False, 0.012),
    ):
        found = get(f"/budget?{query}")
        assert found["usable"] == usable
        assert found["budget"]["raw"]["net"]["depth"]["value"] == pytest.approx(depth, abs=1e-4)

    for path in ("/", f"{RIG}/epochs", f"{RIG}/results"):
        said = words(person.get(path))
        assert "flagged: wet" in said
        assert "not usable" in said.lower()
        assert "+12." not in said
    assert "low-sun, frost It was measured, but" in words(person.get(f"{RIG}?month=2021-07"))
    page = person.get(f"{RIG}/epochs/{frosty}")
    assert "It is not usable: low-sun, frost." in words(page)
    assert "headline" not in page.text
    assert "not usable: low-sun, frost" in words(person.get(f"{RIG}/budget?later={frosty}"))
    assert "flagged: wet" in words(person.get(f"{RIG}/storms"))
