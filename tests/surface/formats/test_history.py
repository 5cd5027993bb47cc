"""`changes/` and `events.csv`, and what is laid over a result."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from rillwatch_surface import EpochResult, InputError, Settings, Site, read_site, write_lens
from rillwatch_surface.formats import write_site as save_site
from rillwatch_surface.model import Event, SiteChange, air_before, choice_for, nearest_of, review
from tests.surface.formats.sites import LENS, TARGETS, write_photo, write_site

OTHER_LENS = replace(LENS, f=505.0)


def at(text):
    return datetime.fromisoformat(f"2021-07-{text}+02:00")


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


@pytest.fixture
def folder(tmp_path):
    return write_site(tmp_path / "site")


@pytest.fixture
def repaired(folder):
    write(folder / "changes/2021-07-10/targets.csv", TARGETS.replace("250.25", "250.35"))
    write(folder / "changes/2021-07-10/site.toml", "bulk_density = 1.4\n[engine]\nleast_ncc = 0.6\n")
    write(folder / "changes/20.7.2021 08-30/site.toml", "[engine]\nmatched_photos = 3\n")
    write(folder / "changes/20.7.2021 08-30/targets.csv", "label,x,y,z\n9,412006.3,5660008.1,251\n")
    (folder / "changes/2021-07-25/calibration").mkdir(parents=True)
    for name in ("Cam2", "cam3"):
        write_lens(folder / f"changes/2021-07-25/calibration/{name}.xml", OTHER_LENS)
    write_photo(folder / "images/cam3/IMG_0001.JPG")
    write(
        folder / "events.csv", "time,kind,end,text\n2021-07-02,tillage\n2021-07-03,exclude,2021-07-05,=wet\n"
    )
    return folder


def test_each_part_holds_from_its_own_date(repaired):
    site = read_site(repaired)
    first, second, third, last = map(site.at, map(at, ("10T11:59", "10T12:00", "20T08:30", "25T12:00")))
    assert [one.targets[0].position[2] for one in (first, second, last)] == [250.25, 250.35, 250.35]
    assert [one.targets[2].position[2] for one in (second, third)] == [251.125, 251]
    assert [one.settings.bulk_density for one in (first, second, last)] == [None, 1.4, 1.4]
    assert (last.settings.engine.least_ncc, last.settings.engine.matched_photos) == (0.6, 3)
    assert {name: lens.f for name, lens in third.lenses.items()} == {"cam1": 480.5, "cam2": 480.5}
    assert {name: lens.f for name, lens in last.lenses.items()} == {"cam1": 480.5, "cam2": 505, "cam3": 505}
    assert first.settings.tillage == (at("02T12:00"),)


def test_a_site_that_is_written_reads_the_same(repaired, tmp_path):
    site = read_site(repaired)
    save_site(tmp_path / "copy", site)
    assert read_site(tmp_path / "copy") == site


def test_an_edit_without_a_date_corrects_only_the_entry_that_holds_now(repaired):
    site = read_site(repaired)
    lenses = {**site.latest.lenses, "cam1": OTHER_LENS, "cam2": replace(LENS, f=510.0)}
    edited = site.edited(replace(site.latest, lenses=lenses))
    assert [stage.targets for stage in edited.stages] == [stage.targets for stage in site.stages]
    assert [(one.lenses["cam1"].f, one.lenses["cam2"].f) for one in (edited, edited.latest)] == [
        (505, 480.5),
        (505, 510),
    ]


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("changes/repair/targets.csv", TARGETS, "repair: does not say from when"),
        ("changes/targets.csv", TARGETS, "targets.csv: does not say from when"),
        ("changes/2021-07-10/site.toml", 'timezone = "UTC"', "timezone holds for all time"),
        ("changes/2021-07-10/site.toml", "bulk_densty = 1.3", "Did you mean 'bulk_density'"),
        ("events.csv", "time,kind\n2021-07-02,exlude\n", "line 2: there is no kind 'exlude'. Did you mean"),
        (
            "events.csv",
            "time,kind,last\n2021-07-02,exclude,2021-07-09\n",
            "line 2: .* head that column 'end'",
        ),
        ("events.csv", "2021-07-32,exclude\n", "line 1: '2021-07-32' is not a date"),
        ("events.csv", "time,kind\n03/04/2021,tillage\n", "line 2: day and month cannot be told apart"),
        ("events.csv", "2021-07-09,exclude,2021-07-02\n", "line 1: an event cannot end before it starts"),
        ("events.csv", "2021-07-09,exclude,2021-07-41,wet\n", "line 1: '2021-07-41' is not a date"),
    ],
)
def test_a_history_that_cannot_be_read_is_refused(folder, name, text, said):
    write(folder / name, text)
    with pytest.raises(InputError, match=said):
        read_site(folder)


@pytest.mark.parametrize(
    "text",
    [
        "time,kind,end,text\n2021-07-03,exclude,2021-07-04,wet, very\n2021-07-13,reference,,\n",
        "2021-07-03,Exclude,2021-07-04,wet, very\n2021-07-13T12:00,reference\n",
        "\ufeffDatum;Art;Bis;Grund\r\n03.07.2021;exclude;04.07.2021;wet, very\r\n13.07.2021;reference;;\r\n",
        '# Our log\nKind,Text,Time,End\nexclude,"wet, very",7/3/2021,7/4/2021\nreference,,7/13/2021 12:00\n',
    ],
)
def test_events_read_the_same_however_they_were_saved(folder, text):
    write(folder / "events.csv", text)
    assert read_site(folder).events == (
        Event(time=at("03T00:00"), kind="exclude", end=at("04T23:59:59.999999"), text="wet, very"),
        Event(time=at("13T12:00"), kind="reference"),
    )


@pytest.mark.parametrize(
    ("rows", "excluded"),
    [
        (["2021-07-02,exclude"], [1, 2, 3]),
        (["2021-07-02 00:00:00,exclude"], [1, 2, 3]),
        (["2021-07-02T10:00,exclude"], [1]),
        (["2021-07-02T11:00,exclude"], []),
        (["2021-07-02T10:00,exclude,2021-07-03T10:00"], [1, 2, 3, 4]),
        (["2021-07-02T10:01,include", "2021-07-01,exclude,2021-07-02"], [0, 1, 3]),
        (["2021-07-03,exclude", "2021-07-03,include"], []),
    ],
)
def test_a_choice_holds_for_the_epochs_that_were_meant(folder, rows, excluded):
    write(folder / "events.csv", "\n".join(rows))
    times = [*map(at, ("01T10:00", "02T09:59:48", "02T10:00:40", "02T23:59:50", "03T10:00:20"))]
    choices = [choice_for(time, read_site(folder).events, nearest_of(times)) for time in times]
    assert [n for n, choice in enumerate(choices) if choice and choice.kind == "exclude"] == excluded


NOW = datetime(2021, 1, 9, 10, tzinfo=UTC)
SITE = Site(settings=Settings(name="Slope"))
CLEAR = EpochResult(time=NOW, images=(), status="ok", mean_change=-0.002, mean_change_95=0.001)
RISEN = CLEAR.model_copy(update={"usable": False, "flags": ("frost",), "warnings": ("It has risen.",)})


@pytest.mark.parametrize(
    ("result", "hourly_c", "flags", "usable"),
    [
        (CLEAR, [-5] * 80, ("frost",), False),
        (CLEAR, [-1] + [3] * 79, ("frost",), True),
        (CLEAR, [3] * 80, (), True),
        (RISEN, [12] * 80, ("swelling",), False),
        (RISEN, [12] * 60 + [1] * 20, ("frost",), False),
        (RISEN, [12] * 30, ("frost",), False),  # the nights before are unknown
    ],
)
def test_frost_goes_by_the_temperature(result, hourly_c, flags, usable):
    readings = sorted((NOW - timedelta(hours=n), celsius) for n, celsius in enumerate(hourly_c))
    reviewed = review(result.model_copy(update={"air": air_before(NOW, readings)}), SITE, None)
    assert (reviewed.flags, reviewed.usable) == (flags, usable)
    assert review(reviewed.model_copy(update={"air": None}), SITE, None) == result


def test_including_an_epoch_overrules_its_flags_and_says_so():
    site = replace(SITE, changes=(SiteChange(time=NOW, settings={"bulk_density": 1.25}),))
    included = review(RISEN, site, Event(time=NOW, kind="include", text="we study heave", author="Kim"))
    assert (included.usable, included.flags, included.soil_loss) == (True, ("frost", "included"), 25)
    assert included.warnings[0] == "Despite its flags, it was included by Kim: we study heave."
