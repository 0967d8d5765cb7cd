import struct

import pytest

from busscope.dissect import testing
from busscope.dissect.testing import every
from sample_logs.stories.nmea2000 import claim, engine, fast, frame, position, rpm

LOW_OIL_PRESSURE, LOW_OIL_LEVEL, PREHEAT = 1 << 2, 1 << 3, 1 << 10


def found(story, **options):
    events = testing.run(story, protocols=["nmea2000"], **{"cuts": 0, **options}).events
    return [event for event in events if event.code.startswith("nmea2000.")]


def spans(story, **options):
    return [(e.code[9:], e.severity, round(e.time), e.end and round(e.end)) for e in found(story, **options)]


def each_second(pgn, payloads):
    return [entry for n, payload in enumerate(payloads) for entry in fast(n, pgn, 16, payload, n)]


def beat(ms=60_000, states=0xCC):
    return frame(126993, 3, struct.pack("<HBBi", ms, 0, states, -1))


def test_a_heartbeat_is_lost_after_two_and_a_half_of_its_intervals():
    story = [*every(2, 0, 7, beat(2000)), (20, beat(2000))]
    assert spans(story, cuts=1) == [("heartbeat_lost", "warning", 11, 20)]


def test_an_interval_in_tens_of_milliseconds_is_no_loss():
    assert spans(every(60, 0, 200, beat(6000))) == []


def test_the_heartbeat_of_a_device_that_moved_is_not_awaited():
    assert spans([(0, claim(3, 60, 145)), (1, beat()), (2, claim(4, 60, 145))], end=200) == []


def test_faults_in_a_heartbeat():
    story = [(0, beat(states=0xCD)), (60, beat(states=0xDC)), (120, beat())]
    assert spans(story) == [("controller_fault", "warning", 0, 60), ("equipment_fault", "error", 60, 120)]


@pytest.mark.parametrize(("level", "severity"), [(2, "error"), (5, "warning"), (8, "info")])
def test_an_alert_lasts_until_it_is_normal_and_takes_its_text(level, severity):
    head = struct.pack("<3BHQ3B", level | 0x10, 5, 0, 41, 7, 0, 0, 1)
    story = each_second(126983, [head + bytes(11) + bytes([state]) for state in (2, 4, 1)])
    story += fast(0.5, 126985, 16, head + b"\0\x0d\1Bilge level\2\1")
    (alert,) = found(story)
    assert (alert.severity, round(alert.end), alert.summary.endswith("41: Bilge level")) == (severity, 2, True)


def test_each_engine_flag_is_a_span():
    story = each_second(127489, [engine(flags=flags) for flags in (PREHEAT, 0, 1, 3, 2, 0)])
    assert [(e.details["flag"], e.severity, round(e.time), round(e.end)) for e in found(story, cuts=1)] == [
        ("preheat indicator", "info", 0, 1),
        ("check engine", "warning", 2, 4),
        ("over temperature", "error", 3, 5),
    ]


def test_low_oil_pressure_counts_only_once_the_engine_has_run_up():
    story = [(0, rpm(0)), (2, rpm(800)), *each_second(127489, [engine(flags=LOW_OIL_PRESSURE)] * 9)]
    assert spans(story, cuts=1) == [("engine_flag", "info", 0, 7), ("engine_flag", "error", 7, None)]


def test_flags_count_only_some_time_after_the_engine_was_switched_on():
    lit = engine(flags=LOW_OIL_LEVEL)
    story = [(0, rpm(0)), *each_second(127489, [b"\0" + b"\xfe\xff" * 3 + lit[7:], *[lit] * 17])]
    assert spans(story) == [("engine_flag", "info", 0, 16), ("engine_flag", "warning", 16, None)]


def test_a_fix_is_awaited_at_first_and_missed_later():
    story = each_second(129029, [position(method=method) for method in (0, 1, 2, 0, 6, 1)])
    assert spans(story) == [("no_fix", "info", 0, 1), ("fix_lost", "warning", 3, 5)]


def test_the_rapid_position_counts_only_where_there_is_no_other():
    rapid = [(0.5, frame(129025, 16, bytes(8))), (1.5, frame(129025, 16, b"\xff\xff\xff\x7f" * 2))]
    assert [code for code, *_ in spans(rapid)] == ["fix_lost"]
    assert spans(rapid + each_second(129029, [position()] * 3)) == []


def test_no_fix_from_the_start_is_a_warning_only_if_no_other_device_has_one():
    story = each_second(129029, [position(method=0)])
    assert spans(story, end=200) == [("no_fix", "warning", 0, None)]
    assert spans(story + fast(1, 129029, 3, position()), end=200) == [("no_fix", "info", 0, None)]


def test_two_engines_with_one_instance():
    port = every(0.1, 0, 1, rpm(800))
    (conflict,) = found(port + every(0.1, 0.05, 1, rpm(900, source=17)), cuts=1)
    assert (conflict.kind, conflict.severity, conflict.node, conflict.details["other_node"]) == (
        "id_conflict",
        "warning",
        16,
        17,
    )
    assert found(port + every(0.1, 0.05, 1, rpm(900, source=17, instance=1))) == []
    assert found(port + every(0.1, 1, 2, rpm(800, source=17))) == []


def test_sensors_that_share_an_instance_are_only_noted():
    story = [entry for n in (1, 2, 3) for entry in every(2, n / 10, 9, frame(130316, n, bytes(8)))]
    assert [(event.kind, event.severity) for event in found(story)] == [("id_conflict", "info")]


def test_navigation_may_end_but_a_heading_may_not():
    story = every(0.1, 0, 20, rpm(800))
    for pgn in (127250, 129283):
        story += every(0.1, 0.05, 10, frame(pgn, 16, bytes(8)))
    (gap,) = testing.run(story, protocols=["nmea2000"], cuts=0).warnings
    assert (gap.kind, "vessel_heading" in gap.summary) == ("cycle_gap", True)
