"""A time from the controller's clock is certain only if nothing that is known speaks against it."""

from datetime import UTC, datetime

from rillwatch_station._controller import Cursor, Tip
from rillwatch_station._spool import Stamp
from rillwatch_station._triggers.dating import Dating, is_firm

SINCE, NOW = 1_000_000, 1_020_000


def stamps(*shown, since=SINCE, boot=None, errors=(0, 0), is_rtc_read=True):
    now = Stamp(NOW, boot is not None, boot)
    dating = Dating(
        since=since, now=now, errors=errors, is_rtc_read=is_rtc_read, is_followed=False, last_checked=since
    )
    times = (datetime.fromtimestamp(one, UTC) for one in shown)
    return dating.stamps([Tip(Cursor(1, n, n, 1), time, None, False) for n, time in enumerate(times)])


def doubts(*shown, **options):
    return [stamp.uncertain for stamp in stamps(*shown, **options)]


def test_one_jump_is_followed():
    found = stamps(SINCE + 100, SINCE + 200 + 10**6, errors=(0, 10**6))
    assert found == [Stamp(SINCE + 100.5), Stamp(SINCE + 200.5)]


def test_times_out_of_the_logs_order_show_a_second_jump():
    shown = SINCE + 9000, SINCE + 9100 - 3600, NOW + 10**6
    assert doubts(*shown, errors=(0, 10**6)) == [True, True, False]


def test_so_does_one_that_fits_neither_clock():
    assert doubts(SINCE + 100 - 3600, SINCE + 5000 - 3600) == [True, True]


def test_a_new_spool_cannot_vouch_for_the_log_that_it_inherits():
    old, present = stamps(SINCE, NOW - 3600, since=None, errors=(0, -3600))
    assert (old.seconds, old.uncertain, present.uncertain) == (SINCE + 0.5, True, False)


def test_the_times_of_a_clock_that_has_stopped_do_not_move_with_the_pis():
    assert not any(map(is_firm, stamps(NOW - 100, NOW, boot="slow", is_rtc_read=False)))
    assert doubts(NOW - 100, is_rtc_read=False) == [True]
    assert doubts(NOW - 30, since=NOW - 60, is_rtc_read=False) == [False]
