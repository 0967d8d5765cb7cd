"""Faults that began before the log, what the module measures, second senders, and the manual's traps."""

import struct

import pytest

from busscope.dissect.testing import every, run
from tests.plugins.plus1.stories import FEEDBACK, SUPPLY, alive, commands, details, kinds, plus1, written

DRIVEN = "61401F0000000000"  # 800 mA at output 0


def currents(*spans, period=0.02):
    return [entry for start, stop, data in spans for entry in every(period, start + 0.003, stop, f"190#{data}")]


def supply(start, stop, sensor=5000, shield=750, period=0.5):
    return every(period, start, stop, "190#" + struct.pack("<B3H", 0, 24_000, sensor, shield).hex())


def codes(events):
    return [event.code.removeprefix("plus1.") for event in events if event.code.startswith("plus1.")]


def outputs(tables):
    return [(span.state, span.start, span.inferred) for span in tables.states if span.variable == "multi_out_0_2"]


GAP = commands(0, 1.01) + commands(1.8, 2.2)


def test_a_module_that_is_commanded_and_never_sends():
    tables = run(alive(0, 2.5) + commands(0, 2.5) + commands(0, 2.1, rx="318"), cuts=1)
    dead, lost = tables.events
    assert (dead.code, dead.node, dead.severity, dead.time) == ("plus1.never_heard", 3, "error", 0)
    assert (lost.kind, details(tables, 3)["heard"]) == ("heartbeat_lost", False)


def test_a_module_that_is_switched_on_after_its_controller_is_no_warning():
    assert [(e.code, e.severity) for e in plus1(commands(0, 3) + alive(2.5, 3)).events] == [
        ("plus1.heard_late", "info")
    ]


def test_a_controller_that_comes_late_is_a_warning_once_it_cannot_be_starting():
    for start, severity in ((0.5, "info"), (6, "warning")):
        (late,) = plus1(alive(0, start + 0.1) + commands(start, start + 0.1)).events
        assert (late.code, late.severity, late.time, late.end) == ("plus1.commands_began_late", severity, 0, start)


def test_a_current_that_holds_takes_back_the_safe_state_and_its_span():
    tables = plus1(GAP + currents((0, 2.2, DRIVEN)))
    (lost,) = tables.events
    assert (lost.kind, outputs(tables)) == ("heartbeat_lost", [("commanded", 0, True)])
    assert "a longer one was set" in lost.summary


def test_a_current_that_falls_confirms_it():
    (safe,) = plus1(GAP + currents((0, 1.1, DRIVEN), (1.1, 1.8, FEEDBACK), (1.8, 2.2, DRIVEN))).of_kind("safe_state")
    assert (safe.time, safe.details["inferred"]) == (1.1, False)
    assert safe.summary.endswith("the measured current fell from 800 mA to 0 mA; check the controller")


def test_a_current_that_falls_later_shows_the_real_timeout():
    tables = plus1(GAP + currents((0, 1.5, DRIVEN), (1.5, 1.8, FEEDBACK), (1.8, 2.2, DRIVEN)), cuts=1)
    (safe,) = tables.of_kind("safe_state")
    assert (safe.time, safe.end, safe.details["timeout_ms"]) == (1.503, 1.8, 503)
    assert outputs(tables) == [("commanded", 0, True), ("safe", 1.503, False), ("commanded", 1.8, True)]


@pytest.mark.parametrize(("last", "falls"), [("91401F00000000", [3.503]), ("91000000000000", [])])
def test_with_slow_commands_only_the_current_tells_unless_it_was_commanded_off(last, falls):
    story = [*commands(0, 3, 0.25), (3, f"310#{last}"), *currents((0, 3.5, DRIVEN), (3.5, 4.5, FEEDBACK), period=0.1)]
    assert [event.time for event in plus1(story).of_kind("safe_state")] == falls


def test_a_slow_controller_whose_outputs_drop_each_time_is_not_excused():
    chopped = [(n / 4 + a, n / 4 + b, d) for n in range(6) for a, b, d in ((0, 0.1, DRIVEN), (0.1, 0.25, FEEDBACK))]
    assert len(plus1(commands(0, 1.5, 0.25) + currents(*chopped)).of_kind("safe_state")) == 6


def test_adjacent_fixed_ids_are_two_modules():
    first = alive(0, 2, "400") + commands(0, 2, rx="500")
    (safe,) = run(first + alive(0, 2, "401") + commands(0, 1, rx="501"), cuts=0).of_kind("safe_state")
    (dead,) = run(first + commands(0, 2, rx="501"), cuts=0).warnings
    assert (safe.node, dead.node, dead.code) == (0x401, 0x401, "plus1.never_heard")


@pytest.mark.parametrize(("delay", "shield"), [(0.007, 700), (0.1, 750), (0.25, 700)])
def test_two_modules_on_one_id(delay, shield):
    faulty = every(0.02, 1.01, 4, "190#6100000000000001")
    tables = plus1(alive(0, 7) + supply(1 + delay, 4, shield=shield) + faulty, cuts=int(delay == 0.1))
    assert sorted(codes(tables.warnings)) == ["output_fault", "two_modules"]
    assert tables.of_kind("id_conflict")[0].end is not None


def test_a_faster_rate_and_frames_logged_twice_are_one_module():
    assert plus1(supply(0, 4, period=0.25)).events == []
    assert plus1(supply(0, 4) + supply(0.0001, 4)).of_kind("id_conflict") == []


def test_two_modules_acknowledge_each_setting():
    story = [e for n in range(3) for e in (*written(n, f"030{n}01"), (n + 0.004, "190#FF00000300"))]
    assert codes(plus1(story).warnings) == ["double_answers"]


@pytest.mark.parametrize(("company", "other"), [([(0, "710#05")], "CANopen node 16 (TPDO1)"), ([], "another device")])
def test_another_device_on_a_modules_id_is_one_conflict(company, other):
    pdo = [(n / 10 + 0.005, f"190#{n * 7 + 1:02X}000700") for n in range(20)]
    (conflict,) = run(alive(0, 2) + commands(0, 2) + pdo + company, cuts=int(not company)).warnings
    assert (conflict.kind, conflict.time, conflict.details["other"]) == ("id_conflict", 0.005, other)


def test_a_temporary_set_up_is_lost_unless_it_is_sent_again():
    story = alive(0, 0.5) + written(0.1, "1302000300") + alive(1.5, 2)
    (lost,) = plus1(story).of_kind("restart")
    assert (lost.time, lost.details["pins"]) == (1.5, ["multifunction output 0"])
    assert plus1(story + written(1.6, "1302000300")).of_kind("restart") == []


def test_a_module_that_vanishes_after_a_baud_rate_write():
    story = alive(0, 1.5) + written(0.1, "0EFFFFFF20A107")
    assert "after it was set to 500,000 bit/s" in plus1(story, end=4).warnings[-1].summary
    assert "other_baud_rate" not in codes(plus1(story + alive(4, 4.2)).events)
    assert "other_baud_rate" not in codes(plus1(story, end=4, bitrate=500_000).events)


@pytest.mark.parametrize(
    ("set_up", "away", "found"), [([], 10, 1), ([], 7, 0), (written(0.1, "1500D007D007"), 2, 1)], ids=str
)
def test_a_silence_of_the_recovery_time_was_a_bus_off(set_up, away, found):
    assert codes(plus1(alive(0, 0.5) + set_up + alive(0.5 + away, 1 + away)).events).count("bus_off_recovery") == found


def test_a_collapsed_sensor_supply():
    (fell,) = plus1(supply(0, 1) + supply(1, 2, sensor=300) + supply(2, 3)).events
    assert (fell.kind, fell.severity, fell.time, fell.end) == ("power_failure", "error", 1, 2)
    assert fell.summary.startswith("Module 2 sensor supply is down to 0.3 V from 5.0 V")
    assert kinds(plus1(supply(0, 2, sensor=300)).warnings) == ["power_failure"]
    assert plus1(supply(0, 2, sensor=3300)).events == plus1(every(0.5, 0, 2, f"190#{SUPPLY}")).events == []


def test_a_stored_parameter_that_is_written_in_every_cycle_wears():
    story = [entry for n in range(30) for entry in written(n / 10, "0D0200DC05")]
    assert codes(plus1(story).warnings) == ["storage_wearing"]


@pytest.mark.parametrize(
    ("story", "code"),
    [
        (commands(0, 2.1), "never_heard"),
        ([*alive(0, 1), *commands(0, 1), (0, "710#05"), *every(0.01, 0.003, 1, "190#3702")], "shared_id"),
        (every(0.02, 0, 1, f"410#{FEEDBACK}") + every(0.5, 0, 1, "410#00C05D6400EE02"), "sensor_supply_collapsed"),
    ],
    ids=["only commands", "outnumbered by a PDO", "fixed id with no sensor supply"],
)
def test_the_fault_does_not_keep_the_module_from_being_recognised(story, code):
    assert codes(run(story, cuts=0).warnings) == [code]
