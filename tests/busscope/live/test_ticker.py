from types import SimpleNamespace

import pytest

from busscope.live.ticker import Ticker
from tests.busscope.findings.test_story import row


@pytest.fixture
def tick(capsys):
    """Shows the findings as they stand at a time, and gives the words and sentences printed."""
    clock, pending = SimpleNamespace(latest=0), []
    engine = SimpleNamespace(whole=SimpleNamespace(clock=clock), results=SimpleNamespace(pending_events=pending.copy))
    ticker = Ticker(SimpleNamespace(engine=engine, kept=lambda _, rows: rows))

    def show(seconds, *rows, final=()):
        clock.latest, pending[:] = int(seconds * 1e9), rows
        ticker.show(list(final))
        return [" ".join(line.split()[2:3] + line.split()[5:]) for line in capsys.readouterr().out.splitlines()]

    return show


def test_what_is_withdrawn_or_set_aside_a_moment_later_is_never_printed(tick):
    gap, lost = row(0, "cycle_gap"), row(1, "heartbeat_lost", "error")
    assert tick(0, gap, lost) + tick(1, row(0, "cycle_gap", "info", set_aside="key-off")) == []
    assert tick(60, final=[row(0, "cycle_gap", "info", set_aside="key-off")]) == []


def test_what_stands_is_printed_once_and_followed_up(tick):
    gap, lost = row(0, "cycle_gap", summary="A")._replace(end=None), row(1, "heartbeat_lost", "error", summary="B")
    fault = row(2, "fault", summary="C")
    assert tick(0, gap, lost, fault) == ["warning C"]
    assert tick(3, gap, lost, fault) == ["warning A [still so]", "error B"] and tick(4, gap, lost, fault) == []
    gap = gap._replace(severity="error")
    assert tick(5, gap, lost, fault) == ["error A [revised from warning]"]
    later = gap._replace(end=5), row(1, "heartbeat_lost", "info", summary="B", set_aside="key-off"), fault
    assert tick(9, *later) == ["cleared A", "revoked B [set aside: key-off]"]
    assert tick(20, final=later) == []


def test_a_fault_that_comes_back_is_news_although_the_report_counts_it_once(tick):
    first, again = row(0, "fault", summary="F"), row(1, "fault", "info", summary="F", set_aside="again", repeat_of=0)
    assert tick(0, first) + tick(600, first, again) == ["warning F", "warning F"]


def test_a_storm_is_counted_but_a_new_fault_gets_through(tick):
    storm = [row(n, "timeout", summary=f"T{n}") for n in range(50)]
    assert len(tick(0, *storm) + tick(3, *storm)) == 4
    assert tick(4, *storm, row(50, "fault", summary="F")) == ["warning F"]
    assert tick(40, *storm, row(50, "fault", summary="F")) == ["warning T49 [the last of 46 more]"]
