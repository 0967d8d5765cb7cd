"""What a converter's SDO transfers show of it, with no project file."""

import struct

import pytest

from busscope.dissect.testing import every, run
from tests.plugins.axiomatic.stories import identified, read, sdo_write, write

SAVE = 0x1010, 1, 0x65766173


def real(value):
    return int.from_bytes(struct.pack("<f", value), "little")


def set_up(*writes, start=0.1):
    return [entry for n, row in enumerate(writes) for entry in sdo_write(start + n / 100, *row)]


def alarms(story, cuts=0):
    return run(identified() + story, cuts=cuts).warnings


def codes(story, cuts=0):
    return [event.code for event in alarms(story, cuts)]


def to_register(maximum=65535, resolution=0.1):
    """Value 1 of RPDO 1 goes to holding register 5."""
    return (
        (0x4010, 1, 1, 1),
        (0x2300, 1, 2, 1),
        (0x2301, 1, 5),
        (0x2303, 1, real(maximum)),
        (0x2305, 1, real(resolution)),
    )


@pytest.mark.parametrize(
    ("writes", "code", "words"),
    [
        (to_register(0, 0), "zero_scaling", "0.0 in 2303:01 and 2305:01"),
        ([(0x2415, 3, 0), (0x4021, 3, 1, 1)], "zero_scaling", "TX data 1 value 3 is to go from Modbus"),
        ([(0x4010, 1, 2, 1), (0x5557, 0, 0, 1)], "not_raw_mode", "set 5557:00 to 1"),
        ([(0x5610, 2, 0, 1), (0x5610, 3, 2, 1)], "no_room_for_parity", "set 5610:02 to 9 bits"),
    ],
)
def test_settings_that_cannot_work(writes, code, words):
    (event,) = alarms(set_up(*writes))
    assert (event.code, event.node, event.end) == (f"axiomatic.{code}", 10, None)
    assert words in event.summary


def test_a_zero_counts_only_if_it_was_in_use():
    assert codes(set_up(*to_register(0, 0), *to_register())) == []
    assert codes(set_up(*to_register(0, 0)[1:])) == []  # the value goes nowhere
    (event,) = alarms([*set_up(*to_register(0, 0)), (0.5, "20A#10000000"), *set_up(*to_register(), start=1)], cuts=1)
    assert event.end == 1.042


def test_settings_that_were_not_saved_are_lost_in_a_restart():
    reset = [(1, "000#810A"), (1.1, "70A#00")]
    assert codes(set_up(*to_register()) + reset) == ["axiomatic.settings_lost"]
    assert codes(set_up(*to_register(), SAVE) + reset) == []
    assert codes(set_up(*to_register()) + reset + set_up(*to_register(), start=1.2)) == []


def test_a_new_baud_rate_explains_why_it_vanished():
    story = set_up((0x5B50, 0, 2, 1), SAVE) + every(0.1, 0.2, 1, "70A#7F") + every(0.1, 0, 3, "701#05")
    found = {event.code: event for event in alarms(story)}
    assert "listen at 500 kbit/s" in found["axiomatic.other_baud_rate"].summary
    assert found["canopen.heartbeat_lost"].cause == found["axiomatic.other_baud_rate"].event
    assert "axiomatic.other_baud_rate" not in codes([*story, (2, "70A#00")])


def polled(word, start=1, unit=21):
    return (
        every(0.1, start, start + 2, "20A#10000000")
        + read(start + 1, 5, word, unit=unit)
        + read(start + 1.5, 5, word, unit=unit)
    )


def test_a_route_to_a_register_is_learned():
    tables = run(identified() + set_up(*to_register()) + read(0.9, 5, 0) + polled(160), cuts=1)
    assert (tables.warnings, [t.status for t in tables.transactions if t.protocol == "axiomatic"]) == ([], ["ok"] * 2)
    (event,) = alarms(set_up(*to_register()) + read(0.9, 5, 0) + polled(16), cuts=1)
    assert event.severity == "warning"
    assert "holds 16 instead of 160" in event.summary
    assert "inferred from settings seen over SDO" in event.summary


def test_a_learned_route_follows_its_settings_and_needs_to_know_the_unit():
    story = set_up(*to_register()) + read(0.9, 5, 0)
    assert codes(story + polled(160) + set_up((0x2305, 1, real(1)), start=3) + polled(16, start=3.1)) == []
    assert codes(story + read(0.95, 5, 0, unit=3) + polled(16)) == []


@pytest.mark.parametrize(("sent", "found"), [("23110000", []), ("00000000", ["axiomatic.value_wrong"])])
def test_the_route_of_section_1_9_1_is_learned(sent, found):
    route = (0x4020, 1, 1, 1), (0x2400, 1, 2, 1), (0x2401, 1, 1), (0x2403, 1, real(65535)), (0x2405, 1, real(1))
    story = set_up(*route) + write(0.5, 1, 0x1123) + write(0.9, 1, 0x1123) + write(3, 1, 0x1123)
    assert codes(story + every(0.1, 1.5, 2.5, f"18A#{sent}")) == found


def test_emcy_registers_are_learned():
    story = set_up((0x2A03, 0, 2, 1), (0x2A04, 0, 3, 1), (0x2A05, 0, 100, 2)) + read(0.5, 1, 0)
    (event,) = run(identified() + story + read(1, 100, 0x1004, 1, 0, 0, 3), cuts=1).of_kind("fault")
    assert event.summary == "The converter's EMCY registers list EMCY 0x1004 (register 0x01) from CANopen node 3"


def test_pdo_values_take_the_type_that_is_set():
    story = [*set_up((8448, 5, 8), (8449, 5, 4), (10752, 1, 4100, 2)), (1, "18A#0000AC41"), (1, "28A#D8FFFFFF")]
    tables = run(identified() + story, cuts=0)
    assert (tables.values("tx_data_0_1"), tables.values("tx_data_1_1")) == ([21.5], [-40])
    assert "set to 0x1004" in tables.transactions[-1].summary


def test_it_keeps_its_identity_and_settings_under_a_new_node_id():
    story = set_up(*to_register(), (0x5B51, 0, 20, 1), SAVE) + every(0.1, 0.2, 1, "70A#7F")
    story += [(2, "714#00"), *every(0.1, 2.1, 5, "714#05"), *every(0.1, 2.1, 5, "214#10000000")]
    tables = run(identified() + story + read(0.9, 5, 0) + read(4, 5, 160), cuts=0)
    assert (tables.warnings, tables.values("rx_data_0_1", node=20)[0]) == ([], 16)
    assert [t.status for t in tables.transactions if t.protocol == "axiomatic"] == ["ok"]
