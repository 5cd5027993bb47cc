"""Which epoch `process_site` takes as the reference, with the engine's verdicts dictated."""

from datetime import UTC, datetime

import pytest

from rillwatch_surface import EpochResult, process_site, read_campaign, read_result
from rillwatch_surface.pipeline import _process as process
from tests.surface.formats.sites import write_photo, write_site


class Stub:
    """`light` ranks some days. They share one ground, and each is better than those of a lower rank."""

    def __init__(self, folder, monkeypatch):
        self.site, self.out, self.calls = write_site(folder / "site"), folder / "out", []
        self.faults = {}
        self.light, self.frosty, self.poor_alone, self.always_better = {}, (), (), False
        for photo in self.site.glob("images/*/*"):
            photo.unlink()
        monkeypatch.setattr(process, "measure_epoch", self.measure)
        monkeypatch.setattr(process, "check_site", lambda *given: given[-1].mkdir(exist_ok=True))

    def measure(self, site, epoch, out, *, reference, previous, progress):
        first = reference and read_result(reference)
        assert not first or first.is_reference
        own, other = epoch.time.day, first and first.time.day
        self.calls.append((own, other, previous and read_result(previous).time.day))
        if self.faults.get(own):
            raise self.faults[own].pop()
        light = self.light
        result = EpochResult(
            time=epoch.time,
            images=(),
            status="ok",
            control="targets",
            reference_time=first and first.time,
            usable=own not in self.frosty and bool(first or own not in self.poor_alone),
            better_reference=self.always_better
            or (own in light and other in light and light[own] > light[other]),
        )
        out.mkdir(parents=True)
        (out / "epoch.json").write_text(result.model_dump_json())
        return result

    def run(self, *new_days, out=None):
        """For each day, the day that it is compared with."""
        for day in new_days:
            for camera in ("cam1", "cam2"):
                write_photo(
                    self.site / "images" / camera / f"IMG_{day:04}.JPG",
                    datetime(2020, 6, day, 12, tzinfo=UTC),
                )
        self.calls.clear()
        results = process_site(self.site, out or self.out)
        return {one.time.day: one.reference_time and one.reference_time.day for one in results}


@pytest.fixture
def stub(tmp_path, monkeypatch):
    return Stub(tmp_path, monkeypatch)


def test_an_unusable_epoch_is_no_reference_but_is_the_hint_for_the_next(stub):
    stub.frosty = {1, 3}
    assert stub.run(1, 2, 3, 4) == {1: None, 2: None, 3: 2, 4: 2}
    assert stub.calls == [(1, None, None), (2, None, 1), (3, 2, 2), (4, 2, 3)]


def test_a_better_reference_takes_over_once_and_later_runs_do_only_what_is_new(stub, tmp_path):
    stub.light, stub.frosty, stub.poor_alone = {2: 0, 3: 1, 5: 2, 6: 3}, {1, 4}, {6}
    assert stub.run(1, 2, 3, 4) == {1: None, 2: 3, 3: None, 4: 3}
    wanted = {1: None, 2: 5, 3: 5, 4: 5, 5: None, 6: 5, 7: 5}
    assert stub.run(5, 6, 7) == wanted
    assert (stub.run(), stub.calls) == (wanted, [])
    assert (stub.run(8), stub.calls) == (wanted | {8: 5}, [(8, 5, 7)])
    stub.run(out=tmp_path / "fresh")
    assert (tmp_path / "fresh/summary.json").read_text() == (stub.out / "summary.json").read_text()


def test_an_earlier_epoch_of_other_ground_undoes_the_choice(stub):
    stub.light = {2: 0, 3: 1}
    assert stub.run(2, 3) == {2: 3, 3: None}
    assert stub.run(1) == {1: None, 2: 1, 3: 1}


def test_a_damaged_record_of_choices_costs_only_time(stub):
    stub.light = {1: 0, 2: 1}
    wanted = stub.run(1, 2, 3)
    (stub.out / "_references.json").write_text("{")
    assert stub.run() == wanted == {1: 2, 2: None, 3: 2}


def test_epochs_that_always_call_each_other_better_come_to_rest(stub):
    stub.always_better = True
    assert list(stub.run(1, 2, 3).values()).count(None) == 1
    stub.run()
    assert stub.calls == []


def test_a_bug_or_a_lack_of_memory_stops_no_other_epoch_and_is_not_kept(stub):
    stub.faults = {2: [KeyError("cam3")], 3: [MemoryError()], 4: [MemoryError(), MemoryError()]}
    assert stub.run(1, 2, 3, 4, 5) == {1: None, 2: None, 3: 1, 4: None, 5: 1}
    epochs = read_campaign(stub.out).epochs
    assert [epoch.broke_off for epoch in epochs] == [None, "bug", None, "memory", None]
    assert "bug in Rillwatch" in epochs[1].reason and "KeyError: 'cam3'" in epochs[1].reason
    assert stub.run() == {1: None, 2: 1, 3: 1, 4: 1, 5: 1}
    assert [call[0] for call in stub.calls] == [2, 4]
