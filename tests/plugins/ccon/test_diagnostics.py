"""Faults that began before the log, two modules on one id, and the manual's traps."""

import pytest

from busscope.dissect.testing import every, run
from tests.plugins.ccon.test_safe_state import DRIVEN, beats, spans, stored

ONE, TWO = "00070A00#1122334455667788", "00070A00#AABBCCDDEEFF0011"


def ccon(story, cuts=0, **options):
    return run(story, cuts=cuts, **options)


def codes(events):
    return [event.code.removeprefix("ccon.") for event in events]


def test_a_host_with_no_heartbeat_leaves_the_outputs_locked():
    writes = stored(0.2, "100A01#55") + stored(1.2, "100A01#55")
    tables = ccon(writes + every(1, 0, 3, "01100A00#00AA"), cuts=1)
    assert codes(tables.warnings) == ["no_heartbeat", "safe_state", "writes_ignored"]
    assert tables.warnings[2].count == 2
    assert ccon(writes + every(1, 1, 3, "01100A00#55AA")).events == []


def test_a_module_that_takes_writes_after_all_gets_a_heartbeat_that_the_log_lacks():
    assert ccon([*DRIVEN, (1, "01100A00#00AA"), *stored(1.5, "100A01#03"), (2, "01100A00#03AA")]).events == []


def test_a_heartbeat_that_begins_late_is_a_warning_unless_the_module_just_booted():
    story = every(0.1, 2.1, 3, "01100A00#00AA") + beats((2.6, 3))
    (late,) = ccon(story).warnings
    assert (late.kind, late.time, late.end) == ("heartbeat_lost", 2.1, 2.6)
    assert ccon([(0, ONE), (1, ONE), *story]).warnings == []


def test_a_safe_state_that_is_taken_back_takes_its_spans():
    tables = ccon(beats((0, 1), (1.45, 2)) + DRIVEN + every(0.1, 0.11, 2, "01100A00#55AA"))
    assert (spans(tables, "do_0"), spans(tables, "mode")) == (
        [("1", 0.031, None, False)],
        [("operational", 0.031, None, True)],
    )


@pytest.mark.parametrize("delay", [0.004, 0.4])
def test_two_modules_that_boot_together_both_come_up(delay):
    story = [(0, ONE), (delay, TWO), (1, ONE), (1 + delay, TWO)]
    assert codes(ccon(story, end=4).warnings) == ["booted_together"]


def test_random_values_in_the_id_checks_are_no_second_module():
    assert ccon([(0, ONE), (1, TWO)], end=3).warnings == []
    assert codes(ccon([(0, ONE), (0.4, TWO), (1.4, ONE)], end=4).warnings) == ["restarted"]


def test_two_running_modules_answer_each_query():
    story = every(1, 0, 3, "00100A02#R1") + every(1, 0.001, 3, "01100A02#AA")
    assert codes(ccon(story + every(1, 0.002, 3, "01100A02#03")).warnings) == ["double_answers"]
    assert ccon(story + every(1, 0.002, 3, "01100A02#AA")).warnings == []  # its own reports


def test_a_module_that_is_written_to_and_never_sends_is_one_incident():
    story = beats((0, 4)) + DRIVEN + every(0.5, 0.1, 4, "00100B01#55")
    tables = ccon(story)
    (dead,) = (event for event in tables.events if event.code == "ccon.never_heard")
    assert (dead.node, dead.severity, {event.incident for event in tables.warnings}) == (11, "error", {dead.event})
    assert "ccon.heard_late" in {event.code for event in ccon([*story, (3.9, "01100B01#55")]).events}


def test_ids_that_a_scan_tried_are_marked_as_never_heard():
    scan = [(n / 50, f"00F0{n:02X}00#R7") for n in range(12)]
    tables = ccon([*beats((0, 1)), *scan, (0.201, "01F00A00#43414E32303534")])
    assert [node.node for node in tables.nodes if node.details.get("heard", True)] == [10, 254]
    assert tables.warnings == []


def test_settings_that_are_written_again_and_again_wear_the_eeprom():
    rewrites = [entry for n in range(30) for entry in stored(n / 10, "610A01#E0")]
    assert [(e.code, e.count) for e in ccon(rewrites).warnings] == [("ccon.storage_wearing", 30)]
    assert (ccon(rewrites[:8]).warnings, ccon(rewrites[:8]).events[-1].count) == ([], 4)


def test_node_0_is_for_firmware_updates():
    for story in ([(0.1, "00070000#1122334455667788")], [(0.1, "00100001#55")]):
        assert codes(ccon(beats((0, 0.5)) + story).warnings)[0] == "node_zero"


def test_a_host_whose_writes_stop_while_its_heartbeat_goes_on():
    writes = [entry for n in range(30) for entry in stored(n / 20, "100A01#55")]
    (gap,) = ccon(beats((0, 2)) + writes).warnings
    assert gap.summary.startswith("The host's write of node 10's DO missing for the last 550 ms")


def test_a_lock_shows_between_rapid_writes():
    writes = [entry for n in range(20) for entry in stored(n / 100, "100A01#55")]
    assert "no_heartbeat" in codes(ccon([*writes, (0.105, "01100A00#00AA")]).warnings)


def test_two_running_modules_show_in_their_reports():
    story = beats((0, 5)) + every(1, 0.33, 5, "01100A00#55AA")
    assert codes(ccon(story + every(1, 0.7, 5, "01100A00#0003"), cuts=1).warnings) == ["reports_in_turns"]
    assert ccon(story + every(1, 0.83, 5, "01100A00#55AB")).warnings == []  # one module, set to 500 ms
