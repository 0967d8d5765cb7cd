import pytest

from busscope.dissect.testing import run
from tests.plugins.plus1.stories import alive, commands, details, kinds, plus1, read, written

# The manual's table of configuration types, each with an answer for channel 1 and where the node's details put it.
READS = {
    0: ("030102", "io", {"digital_in_1": {"config": 2}}),
    1: ("040101", "io", {"rheo_in_1": {"config": 1}}),
    2: ("05010203", "io", {"dig_ana_in_1": {"bias": 2, "voltage_range": 3}}),
    3: ("0601D007B80B", "io", {"dig_ana_in_1": {"switch_low": 2000, "switch_high": 3000}}),
    4: ("07010203", "io", {"multi_in_1": {"bias": 2, "voltage_range": 3}}),
    5: ("0801D007B80B", "io", {"multi_in_1": {"switch_low": 2000, "switch_high": 3000}}),
    6: ("0901045000F401", "io", {"multi_out_1": {"config": 4, "dither_frequency": 80, "dither_amplitude": 500}}),
    7: ("0A01A00F", "pwm_frequency_hz", {"1": 4000}),
    8: ("0C90016400", "timing_ms", {"MF_OUT_REQ channel 1": 100}),
    9: ("0D00010100", "output_defaults", {"digital_out_1": 1}),
    10: ("0E01F2F990D003", "addressing", {"mode": "predefined", "n1": 2, "mask": 1, "baud_rate": 250_000}),
    11: ("0F0004000000", "addressing", {"tx_id": 0x400, "extended": False}),
    12: ("1000050000", "addressing", {"rx_id": 0x500}),
    13: ("1107", "kwp2000_net", 7),
    14: ("123412", "crc", {"2.00": 0x1234}),
    15: ("14016F00", "io", {"multi_out_1": {"change_limit": 111}}),
    16: ("15011027E803", "recovery_ms", {"1": {"bus_off_recovery": 10_000, "driver_recovery": 1000}}),
    17: ("1601AA78563412", "storage", {"1": {"checksum": 0xAA, "data": 0x12345678}}),
}


def outcomes(tables):
    return [(t.operation, t.status, t.frames) for t in tables.transactions]


@pytest.mark.parametrize("kind", READS)
def test_a_read_pairs_with_the_message_that_its_type_names(kind):
    answer, section, expected = READS[kind]
    tables = run(read(0, f"{kind:02X}01", answer), cuts=0)
    assert (outcomes(tables), tables.events) == ([("read", "ok", [0, 1])], [])
    assert details(tables)[section] == expected


@pytest.mark.parametrize("kind", [kind for kind in READS if kind != 14])
def test_a_write_counts_once_it_is_acknowledged(kind):
    request, section, expected = READS[kind]
    tables = run(written(0, request), cuts=0)
    assert (outcomes(tables), kinds(tables.events)) == ([("write", "ok", [0, 1])], ["config_changed"])
    assert details(tables)[section] == ({"1": {**expected["1"], "writes": 1}} if kind == 17 else expected)


def test_the_version_pairs_with_its_request():
    tables = run([(0, "313#FF01"), (0.003, "190#FF02CE0078563412")])
    assert [(t.node, t.peer, t.target, t.latency_ms) for t in tables.transactions] == [(2, 3, "protocol version", 3)]
    assert details(tables)["identity"] == {"protocol_version": 206, "unit_id": 0x12345678}


def test_an_error_ack_rejects_a_write_or_a_read():
    tables = plus1(written(0, "030902", error=1) + written(1, "FF0F00", error=2))
    assert [event.summary for event in tables.of_kind("rejected")] == [
        "Setting module 2's set-up of digital input 9 to config 2 was rejected: wrong index",
        "Read of module 2's current change limit of multifunction output 0 was rejected: function not supported",
    ]
    assert [t.status for t in tables.transactions] == ["error", "error"]
    assert "io" not in details(tables)


def test_an_unknown_subcommand_is_the_cause_of_its_rejection():
    flaw, rejection = plus1(written(0, "30", error=2)).events
    assert (flaw.kind, rejection.kind, rejection.cause) == ("malformed", "rejected", flaw.event)


def test_acks_go_to_their_requester_and_in_order():
    requests = ["310#FF030001", "310#FF030101", "311#FF030201"]
    acks = ["190#FF00000301", "190#FF00010300", "190#FF00000300"]
    tables = plus1([(n / 1000, frame) for n, frame in enumerate(requests + acks)])
    assert outcomes(tables) == [("write", "ok", [2, 3]), ("write", "error", [0, 4]), ("write", "ok", [1, 5])]


def test_a_missed_request_does_not_take_the_next_ones_ack():
    tables = plus1([(0, "310#FF030001"), *written(0.2, "030101")], end=1)
    assert outcomes(tables) == [("write", "ok", [1, 2]), ("write", "timeout", [0])]
    assert list(details(tables)["io"]) == ["digital_in_1"]


def test_a_timeout_says_when_the_mask_explains_it():
    (event,) = plus1([*read(0, "0A00", "0E010201FFFFFF"), (1, "312#FF01")], end=2).events
    assert (event.kind, event.time) == ("timeout", 1.5)
    assert event.summary.endswith("got no answer; its mask 1 shuts out a controller with N0 2")


def test_an_answer_without_a_request():
    tables = plus1([(0, "190#FF00000300"), (1, "190#FF00000300"), (2, "190#FF1107")])
    assert [t.status for t in tables.transactions] == ["incomplete", "unsolicited", "unsolicited"]


def test_a_changed_crc_is_a_warning_unless_a_write_explains_it():
    story = read(0, "0E00", "121111") + read(1, "0E0101", "1299990101") + written(2, "030102")
    _, explained, odd = plus1(story + read(3, "0E00", "122222") + read(4, "0E00", "123333")).events
    assert (explained.severity, odd.severity) == ("info", "warning")
    assert explained.summary == "Module 2's configuration CRC changed from 0x1111 to 0x2222"


def test_a_read_back_that_differs_is_reported_and_believed():
    tables = plus1(written(0, "0A003930") + read(1, "0700", "0A00A00F"))
    assert "as 4000 Hz, which is not what was seen before" in tables.events[-1].summary
    assert details(tables)["pwm_frequency_hz"] == {"0": 4000}


def test_storage_writes_are_counted_per_segment_against_the_limit():
    story = [entry for n in range(10_001) for entry in written(n / 100, "16030001000000")]
    tables = plus1(story + written(0.005, "16040001000000"))
    assert [(event.kind, event.severity, event.details["writes"]) for event in tables.events] == [
        ("protocol_violation", "error", 10_001),
        ("config_changed", "info", 1),
    ]
    assert {segment: seen["writes"] for segment, seen in details(tables)["storage"].items()} == {"3": 10_001, "4": 1}


def test_a_module_takes_its_settings_to_a_new_n1():
    story = alive(0, 1) + commands(0, 1) + written(0.5, "0D0200DC05") + written(0.99, "0E0105FFFFFFFF")
    tables = run(story + alive(1.2, 3, "1A8") + commands(1.2, 2, rx="328"))
    assert "Module 2 left its address to become module 5" in [event.summary for event in tables.events]
    assert [(event.kind, event.node) for event in tables.warnings] == [("heartbeat_lost", 5), ("safe_state", 5)]
    assert tables.warnings[1].details["values"]["multi_out_0"] == 1500
    assert (details(tables)["moved_to"], details(tables, 5)["moved_from"]) == (5, 2)


def test_the_ack_may_come_from_the_new_address():
    tables = run(alive(0, 1) + written(0.99, "0E0105FFFFFFFF", tx="1A8") + alive(1, 2, "1A8"))
    assert (outcomes(tables)[0][:2], tables.warnings) == (("write", "ok"), [])
    assert details(tables)["moved_to"] == 5


def test_freezing_n1_takes_it_from_the_shield_voltage():
    tables = run([*alive(0, 1), (0.7, "190#00C05D8813B004"), *written(0.99, "0B"), *alive(1, 2, "1A0")])
    assert details(tables, 4)["addressing"] == {"mode": "predefined", "n1": 4}
    assert tables.warnings == []


def test_fixed_ids_that_a_module_is_given_are_followed():
    setup = written(3, "0F0100FF1801") + written(3.1, "100200FF18") + written(3.19, "0E02FFFFFFFFFF")
    moved = commands(3.3, 4, data="6100000000000000", rx="18FF0001") + commands(3.3, 4, rx="18FF0002")
    tables = run(alive(0, 3.2) + setup + moved)
    assert {(frame.protocol, frame.node) for frame in tables.frames if frame.extended} == {("plus1", 0x18FF0001)}
    assert tables.warnings == []


def test_a_move_that_waits_for_the_next_power_up_hides_no_gap():
    story = alive(0, 5) + written(0.5, "0E0105FFFFFFFF") + commands(0, 3) + commands(3.5, 5) + alive(8, 9, "1A8")
    tables = run(story)
    assert tables.of_kind("safe_state")[0].end == 3.5
    assert details(tables)["moved_to"] == 5
    assert tables.of_kind("cycle_gap") == []


def test_a_command_that_stops_just_after_a_deferred_move_is_still_late():
    story = alive(0, 3) + written(0.5, "0E0105FFFFFFFF") + commands(0, 0.8) + commands(1.2, 3)
    assert kinds(run(story).warnings) == ["heartbeat_lost", "safe_state"]


def test_an_address_that_is_in_use_is_a_conflict():
    (event,) = run(alive(0, 1) + alive(0, 1, "1A8") + written(0.9, "0E0105FFFFFFFF")).warnings
    assert (event.kind, event.summary) == ("id_conflict", "Module 2 was given the address of module 5, which is in use")
