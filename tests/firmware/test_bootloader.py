"""Resets under Optiboot, which clears MCUSR before the sketch starts."""

import pytest

from rillwatch_station._controller import Controller, Reset
from tests.firmware.bench import only, take


def hang(bench):
    bench.do("hang")
    bench.run(9)


def press_reset(bench):
    bench.reset("reset pin")
    bench.run(2)


def sag_for_an_hour(bench):
    bench.do("stall", 3_600_000)
    bench.reset("brown-out")


def hang_and_sag(bench):
    bench.do("hang")
    bench.run(5)
    sag_for_an_hour(bench)


@pytest.mark.parametrize(
    ("trouble", "has_clock", "cause"),
    [
        (hang, True, "watchdog"),
        (hang, False, "watchdog"),
        (press_reset, True, "reset pin"),
        (press_reset, False, "unknown"),
        (lambda bench: bench.reset("power on"), True, "power on"),
        (sag_for_an_hour, True, "unknown"),
        (sag_for_an_hour, False, "unknown"),
        (hang_and_sag, True, "unknown"),
    ],
)
def test_a_reset_is_called_brief_when_it_was_and_only_then(power_up, trouble, has_clock, cause):
    bench = power_up(bootloader=True, stopped=not has_clock)
    bench.tips(2, every=2)
    trouble(bench)
    bench.tips()
    events = take(Controller(bench))
    assert [reset.cause for reset in only(Reset, events)] == ["power on", cause]
    assert events[-1].cursor.tips == 3
