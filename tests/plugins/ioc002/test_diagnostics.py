"""Heat, two modules on one number, and controllers or modules that are gone."""

from functools import partial

import pytest

from busscope.dissect import testing
from busscope.dissect.testing import every
from tests.plugins.ioc002.test_ioc002 import CLEAR, GOOD, NO_POWER, STARTUP, TRIPPED

run = partial(testing.run, cuts=0)
POLLS = every(0.1, 0, 1, "1FD3FFFF#R")


def codes(story, **options):
    return [event.code.removeprefix("ioc002.") for event in run(story, **options).warnings]


def test_a_board_above_127_degrees_is_hot_and_not_cold():
    tables = run([(0, "1FD3FFFF#00000000C05D8201"), (1, "1FD3FFFF#00000000C05DD800")])
    assert tables.values("temperature") == [130, -40]
    assert tables.events[0].summary.startswith("Module 3 tripped at 130 °C (source 0.0 A): over-temperature")


@pytest.mark.parametrize("delay", [0.0005, 0.003])
def test_two_modules_with_one_number_give_one_conflict_and_one_overload(delay):
    conflict, overload = run(POLLS + every(0.1, 0.001, 1, GOOD) + every(0.1, delay, 1, TRIPPED)).events
    assert (conflict.kind, overload.kind, overload.time, overload.end) == ("id_conflict", "overload", delay, None)


def test_two_modules_also_show_in_their_inputs_and_their_start():
    polls = every(0.1, 0, 1, "1FF3FFFF#R") + every(0.1, 0.001, 1, "1FF3FFFF#01") + every(0.1, 0.002, 1, "1FF3FFFF#80")
    assert (codes(polls), codes([(0, STARTUP), (0.003, STARTUP)])) == (["double_answers"], ["started_twice"])


def test_news_that_follows_an_answer_is_no_second_module():
    counting = [(n / 10 + k / 1000, f"1FF3FFFF#{2 * n + k - 1:02X}") for n in range(10) for k in (1, 2)]
    assert codes(every(0.1, 0, 1, "1FF3FFFF#R") + counting) == []
    retrips = every(0.1, 0.001, 1, GOOD[:-4] + "4700") + every(0.1, 0.003, 1, TRIPPED) + every(0.1, 0.0005, 1, CLEAR)
    assert "double_answers" not in codes(POLLS + retrips)


def test_set_points_that_stop_leave_their_outputs_on():
    (gap,) = run(every(0.05, 0, 2, "1FE3FFFF#111203"), end=3).events
    assert (gap.kind, gap.details["high"], gap.details["missing_ms"]) == ("cycle_gap", [1, 2], 1050)
    assert codes(every(0.05, 0, 2, "1FE3FFFF#01"), end=3) == ["cycle_gap"]
    assert codes([*every(0.05, 0, 2, "1FE3FFFF#11"), (1.96, TRIPPED)], end=3) == ["overload"]


def test_polls_that_stop_are_the_controllers_doing():
    (gap,) = run(every(0.1, 0, 2, "1FD3FFFF#R") + every(0.1, 0.001, 2, GOOD), end=3).events
    assert gap.summary.startswith("The controller's poll of module 3's status missing for the last 1.1 s")


def test_a_module_that_never_answers():
    story = [(0, "1FE3FFFF#11"), (0, "1FB5FFFF#"), *every(0.1, 0, 2, "1FD3FFFF#R")]
    dead = run(story).warnings[0]
    assert (dead.code, dead.severity, dead.node) == ("ioc002.never_heard", "error", 3)
    assert "ioc002.heard_late" in {event.code for event in run([*story, (2, STARTUP)]).events}


def test_an_overload_flag_that_outlasts_the_power_failure_needs_a_clear():
    dip = [(0, NO_POWER), (1, TRIPPED)]
    assert codes(dip) == ["power_failure", "overload_left"]
    assert codes([*dip, (1.1, CLEAR), (1.101, GOOD)]) == ["power_failure", "overload_by_supply"]
