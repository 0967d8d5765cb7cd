"""CiA 402 drives. The words come from the state machine as the `canopen` library has it."""

import struct
from functools import partial
from itertools import pairwise

import pytest

from busscope.dissect import testing
from busscope.dissect.testing import every
from sample_logs.stories.canopen import emergency, frame, heartbeat, read, remap, write

run = partial(testing.run, cuts=0)
DISABLED, READY, ON, ENABLED, QUICK_STOP, FAULT = 0x0250, 0x0231, 0x0233, 0x0237, 0x0217, 0x0218
IS_DRIVE = read(0, 5, 0x1000, 0, 0x20192)
MAPPED = remap(0.1, 5, 0x1A00, [0x60640020, 0x60410010, 0x603F0010]) + remap(0.2, 5, 0x1600, [0x60400010, 0x60600008])
DRIVE = IS_DRIVE + MAPPED + heartbeat(5, 0.3, 6, period=0.5)


def ticks(steps, stop=6):
    """Each value from its time until the next, ten times a second."""
    times = [*steps, stop]
    return [(t, steps[start]) for start, end in pairwise(times) for t, *_ in every(0.1, start, end, "")]


def status(steps, error=0):
    return [(t, frame(0x185, struct.pack("<iHH", int(t * 999), w, error * (w == FAULT)))) for t, w in ticks(steps)]


def control(steps):
    return [(t - 0.01, frame(0x205, struct.pack("<Hb", word, 3))) for t, word in ticks(steps)]


def unmapped(steps):
    return heartbeat(5, 0, 6, period=0.5) + [(t, frame(0x185, struct.pack("<H", word))) for t, word in ticks(steps)]


def spans(tables, variable):
    return [span.state for span in tables.states if span.variable == variable]


def alarms(tables):
    return [(event.code.removeprefix("canopen."), event.severity) for event in tables.warnings]


def test_every_statusword_has_the_state_that_the_canopen_library_gives():
    from canopen.profiles.p402 import State402

    from busscope_plugins.canopen.cia402 import STATES

    for word in range(256):
        theirs = [name for name, (mask, bits) in State402.SW_MASK.items() if word & mask == bits]
        assert theirs == ([STATES[word].replace("_", " ").upper()] if STATES[word] else [])


def test_a_drive_starts_runs_and_is_stopped():
    story = control({1: 6, 1.5: 7, 2: 0x1F, 4: 2, 5: 0})
    tables = run(DRIVE + story + status({1: READY, 1.6: ON, 3: ENABLED, 4.1: QUICK_STOP, 4.5: DISABLED}), cuts=2)
    assert spans(tables, "drive") == [
        "ready_to_switch_on", "switched_on", "operation_enabled", "quick_stop_active", "switch_on_disabled",
    ]  # fmt: skip
    assert spans(tables, "drive_command") == [
        "shutdown",
        "switch_on",
        "enable_operation",
        "quick_stop",
        "disable_voltage",
    ]
    assert (spans(tables, "drive_mode"), tables.warnings) == (["profile_velocity"], [])
    assert tables.values("Actual position")[0] == 999


def test_a_fault_lasts_until_it_is_reset_and_has_its_error_code():
    story = control({1: 0x0F, 5: 0x80}) + status({1: ENABLED, 2: FAULT, 5.1: DISABLED}, error=0x8611)
    (fault,) = run(DRIVE + story, cuts=1).warnings
    assert (fault.kind, fault.severity, fault.time, fault.end) == ("fault", "error", 2, 5.1)
    assert "from operation enabled to Fault: following error (error code 0x8611)" in fault.summary


@pytest.mark.parametrize(("time", "count"), [(2.95, 1), (3.05, 1), (0.5, 2)])
def test_an_emergency_at_the_time_is_the_same_problem(time, count):
    assert len(run(DRIVE + status({1: ENABLED, 3: FAULT}) + emergency(time, 5, 0x2310, 3)).warnings) == count


def test_a_polled_drive_that_was_in_fault_before_the_log_began():
    tables = run(read(0, 5, 0x6041, 0, 0x0628, 2) + read(0.1, 5, 0x603F, 0, 0x3220, 2), timed=False)
    assert [e.summary.partition(".")[0] for e in tables.warnings] == [
        "Node 5: the drive is in Fault: DC link voltage too low (error code 0x3220)"
    ]


def test_a_fault_at_power_up_that_the_controller_resets_is_ordinary():
    assert run([(0, "705#00"), *DRIVE, *status({1: FAULT, 1.5: DISABLED})]).warnings == []


def test_a_hydraulic_valve_has_the_same_objects_and_is_no_drive():
    words = write(1, 5, 0x6040, 0, 0x07, 2) + read(2, 5, 0x6041, 0, 0x08, 2) + read(4, 5, 0x6041, 0, 0x0F, 2)
    for story in (words, read(0, 5, 0x1000, 0, 408) + words + read(5, 5, 0x6041, 0, FAULT, 2)):
        tables = run(story)
        assert (tables.warnings, tables.states) == ([], [])


@pytest.mark.parametrize(
    ("commands", "states", "words"),
    [
        ({1: 0x0F}, {1: DISABLED}, "only on shutdown"),
        ({1: 6, 1.5: 7, 2: 0x0F}, {1: DISABLED}, "safe torque off"),
        ({1: 6, 1.5: 7}, {1: READY}, "ready to switch on after the command to switch on"),
        ({1: 0x0F}, {1: ON & ~0x200}, "local control"),
        ({1 + n / 2: (6, 0x0F)[n % 2] for n in range(9)}, {1: READY}, "safe torque off"),
    ],
)
def test_an_enable_that_does_not_take_effect(commands, states, words):
    tables = run(DRIVE + control(commands) + status(states))
    assert alarms(tables) == [("drive_not_enabled", "warning")] and words in tables.warnings[0].summary


def test_an_enable_by_sdo_is_judged_only_by_a_statusword_read_long_enough_after_it():
    story = IS_DRIVE + write(1, 5, 0x6040, 0, 0x0F, 2) + read(1.1, 5, 0x6041, 0, ON, 2)
    assert alarms(run(story, end=9)) == []
    assert alarms(run(story + read(4, 5, 0x6041, 0, ON, 2))) == [("drive_not_enabled", "warning")]
    assert alarms(run([*story, (2, "205#0700"), *read(4, 5, 0x6041, 0, ON, 2)])) == []


def test_a_drive_that_drops_out_while_it_is_told_to_operate():
    tables = run(DRIVE + control({1: 0x0F}) + status({1: ENABLED, 2: DISABLED}))
    assert alarms(tables) == [("drive_dropped_out", "warning")]
    tables = run(DRIVE + control({1: 0x0F}) + status({1: ENABLED, 2: QUICK_STOP, 2.3: FAULT}))
    assert alarms(tables) == [("drive_fault", "error")]


def test_an_unmapped_tpdo1_is_read_as_a_statusword_only_on_evidence():
    (fault,) = run(unmapped({1: ENABLED, 3: FAULT}), cuts=1).warnings
    assert (fault.severity, fault.details["inferred"]) == ("warning", True)
    assert alarms(run(IS_DRIVE + unmapped({1: FAULT}))) == [("drive_fault", "warning")]
    assert alarms(run(unmapped({1: FAULT}))) == []
    assert alarms(run(IS_DRIVE + unmapped({1: FAULT, 2: FAULT + 1}), cuts=1)) == []


def test_the_warning_bit_is_a_span_and_no_alarm():
    tables = run(DRIVE + status({1: ENABLED, 2: ENABLED | 0x80, 3: ENABLED}))
    (warning,) = [event for event in tables.events if event.code == "canopen.drive_warning"]
    assert (warning.time, warning.end, alarms(tables)) == (2, 3, [])
