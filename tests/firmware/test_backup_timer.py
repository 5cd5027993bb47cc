import pytest

from tests.firmware.bench import MIDNIGHT

DEFAULT = MIDNIGHT + 9 * 3600 + 600


def typed(bench, text):
    bench.write(text)
    bench.run(1.5)
    return bench.read(0).decode()


def test_it_fires_once_a_day_and_is_powered_down_in_between(power_up, board):
    bench = power_up(board, "backup_timer", DEFAULT - 300)
    bench.run(600)
    bench.set_rtc(DEFAULT + 86_400 - 100)
    before = bench.state()
    bench.run(400)
    assert bench.shots() == pytest.approx([300.5, 700.7], abs=1)
    assert [length for _, length in bench.pulses()] == pytest.approx([0.5, 0.5], abs=0.005)
    assert bench.state().powered_down - before.powered_down > 0.99 * 400
    assert len(bench.restarts) == 1


def test_resets_at_the_daily_time_take_one_picture(power_up, board):
    bench = power_up(board, "backup_timer", DEFAULT + 20)
    for _ in range(3):
        bench.run(1)
        bench.reset()
    assert len(bench.shots()) == 1


def test_clock_and_time_are_typed_in_and_kept(power_up, board):
    bench = power_up(board, "backup_timer", stopped=True)
    assert typed(bench, b"at 14:05\r\n") == "The clock is not set. Daily shot at 14:05 UTC.\r\n"
    assert typed(bench, b"clock 2032-02-29 14:04:55\n").startswith("It is 2032-02-29 14:04:55 UTC.")
    bench.reset("power on")
    assert bench.shots() == []
    bench.run(6)
    assert len(bench.shots()) == 1


def test_impossible_settings_change_nothing(power_up):
    bench = power_up("uno", "backup_timer")
    for text in (b"at 24:00", b"at 10:05 pm", b"at -1:00", b"clock 2031-02-29 10:00:00", b"x" * 50):
        answer = typed(bench, text + b"\n")
        assert answer.startswith("Type ")
        assert "It is 2031-05-17 08:00" in answer
        assert "Daily shot at 09:10" in answer


def test_the_watchdog_ends_a_hang(power_up, board):
    bench = power_up(board, "backup_timer", DEFAULT - 12)
    bench.do("hang")
    bench.run(14)
    assert (len(bench.restarts), len(bench.shots())) == (2, 1)
