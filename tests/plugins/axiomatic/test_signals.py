import json
import random
import struct

import pytest

import busscope
from busscope.dissect.testing import every
from sample_logs.stories import START, candump
from tests.plugins.axiomatic.stories import alive, j1587, modbus, outcomes, read, sdo_write, statuses, write

CHANNELS = {"j1939": "can0", "canopen": "can1", "modbus": "rs485", "j1587": "j1708"}
CANOPEN_PORT = '[[axiomatic.ports]]\nchannel = "can1"\nprotocol = "canopen"\nnode = 10\n'
BUSES = [entry for channel in CHANNELS.values() for entry in alive(channel, 4)] + every(0.5, 0, 4, "70A#05", "can1")


def signal(source, target, more=""):
    ends = (f'{{ channel = "{CHANNELS[end[0]]}", protocol = "{end[0]}", {end[1]} }}' for end in (source, target))
    return '{}[[axiomatic.signals]]\nname = "Level"\nfrom = {}\nto = {}\n{}\n'.format(CANOPEN_PORT, *ends, more)


def le(value, size=2):
    return value.to_bytes(size, "little", signed=value < 0).hex()


IN, OUT = ("j1939", "pgn = 0xFF00, bits = 16"), ("j1939", "pgn = 0xFF01, bits = 16")


def inputs(values, start=0, step=0.1):
    return [(start + n * step, f"18FF00F8#{le(value)}") for n, value in enumerate(values)]


def outputs(values, start, step=0.1):
    return [(start + n * step, f"18FF0180#{le(value)}") for n, value in enumerate(values)]


def test_the_scaling_example_of_section_1_3(check):
    project = signal(
        ("j1939", f"pgn = 0xFF00, bits = 32, resolution = {2**-16}, min = 0, max = 65535"),
        ("j1939", "pgn = 0xFF01, bits = 16, resolution = 1, min = 0, max = 65535"),
    )
    story = [*BUSES, (1, "18FF00F8#00000200FFFFFFFF")]
    (row,) = check(project, [*story, (1.02, "18FF0180#0200FFFFFFFFFFFF")]).transactions
    assert (row.operation, row.target, row.status, row.latency_ms) == ("forward_signal", "Level", "ok", 20)
    (event,) = check(project, [*story, (1.5, "18FF0180#0002FFFFFFFFFFFF")]).events
    assert event.summary == (
        "Level is wrong: 2 went in by PGN 0xFF00 on can0, but PGN 0xFF01 on can0 holds 512 instead of 2"
        " (its bytes are swapped)"
    )


ENDS = {
    "j1939": ("pgn = 0xFF00, bits = 16", "pgn = 0xFF01, bits = 16"),
    "canopen": ("node = 10, index = 0x2000, subindex = 1", "index = 0x2100, subindex = 1"),
    "modbus": ("node = 21, address = 1", "node = 21, address = 2"),
    "j1587": ('node = 128, pid = 190, type = "uint16"', 'node = 172, pid = 168, type = "uint16"'),
}


def carry(protocol, time, value, output):
    if protocol == "modbus":
        return read(time - 0.01, 2, value) if output else write(time, 1, value)
    frame = {
        "j1939": ("18FF0180#" if output else "18FF00F8#") + le(value),
        "canopen": ("18A#" if output else "20A#") + le(value, 4),
        "j1587": j1587(172, "A8" + le(value)) if output else j1587(128, "BE" + le(value)),
    }
    return [(time, frame[protocol], CHANNELS[protocol])]


@pytest.mark.parametrize("source", ENDS)
@pytest.mark.parametrize("target", ENDS)
def test_a_value_goes_between_any_two_protocols(check, source, target):
    project = signal((source, ENDS[source][0] + ", resolution = 2"), (target, ENDS[target][1]))
    story = BUSES + carry(source, 1.03, 700, False) + carry(target, 1.1, 1400, True) + carry(target, 2.1, 700, True)
    tables = check(project, story, cuts=0)
    assert [(row.status, row.latency_ms) for row in tables.transactions] == [("ok", 70), ("error", 1070)]
    assert outcomes(tables) == [("route_mismatch", 1)]
    assert tables.events[0].details | {"route": None} == {"route": None, "input": 1400, "expected": 1400, "output": 700}


@pytest.mark.parametrize(
    ("source", "raw", "target", "right"),
    [  # each worked by hand from the equations of sections 1.3 to 1.6
        (("j1939", "min = 0, max = 1"), 500, ("j1939", "min = 0, max = 1"), 500),  # Table 5
        (("j1939", "offset = -40"), 130, ("j1939", "resolution = 0.5, offset = -10"), 200),
        (("j1939", "min = 5, max = 900"), 100, ("j1939", "min = 10, max = 900"), 110),
        (("canopen", "resolution = 0.5, offset = 3"), 100, ("canopen", "resolution = 2, offset = 10"), 116),
        (("modbus", "resolution = 0.1, offset = -50"), 1000, ("modbus", "resolution = 0.5, offset = 20"), 60),
        (("modbus", "resolution = 10, min = 0, max = 300"), 50, ("j1939", "offset = 0"), 300),
        (("j1939", "offset = 0"), 50, ("modbus", "resolution = 0.1, min = 0, max = 400"), 400),
        (("j1939", "offset = -40"), 10, ("modbus", "min = 5, max = 400"), 5),
        (("j1939", "offset = 0"), 50, ("j1587", "resolution = 0.25, offset = 7"), 207),
        (("j1939", "offset = 0"), 50, ("j1587", "resolution = 0.25, min = 0, max = 150"), 150),
    ],
)
def test_scaling_and_clamping(check, source, raw, target, right):
    ends = [(end[0], f"{ENDS[end[0]][n]}, {end[1]}") for n, end in enumerate((source, target))]
    story = BUSES + carry(source[0], 1.03, raw, False)
    story += carry(target[0], 1.7, right, True) + carry(target[0], 2.1, right + 2, True)
    assert statuses(check(signal(*ends), story, cuts=0)) == ["ok", "error"]


@pytest.mark.parametrize(("out", "wrong"), [(32, 1), (33, 0), (34, 0), (35, 1)])
def test_rounding_may_go_either_way(check, out, wrong):
    project = signal(IN, ("j1939", OUT[1] + ", resolution = 3"))
    assert len(check(project, BUSES + inputs([100], 1) + outputs([out], 2), cuts=0).events) == wrong


def test_a_bit_has_no_tolerance(check):
    project = signal(("j1939", "pgn = 0xFF00, bit = 3, bits = 1"), ("modbus", 'table = "coil", address = 9'))
    polls = [(2.1, "1501 0000 000A"), (2.11, "1501 02 0002"), (3.1, "1501 0000 000A"), (3.11, "1501 02 FF01")]
    story = BUSES + inputs([8], 1) + [(time, modbus(body), "rs485") for time, body in polls]
    assert statuses(check(project, story)) == ["ok", "error"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('type = "float32"', struct.unpack(">HH", struct.pack(">f", -12.3))),
        ('type = "int32", resolution = 0.1, word_order = "low_first"', (0xFF85, 0xFFFF)),
    ],
)
def test_wide_registers_and_motorola_order(check, keys, words):
    source = ("j1939", 'pgn = 0xFF00, byte = 1, bits = 16, byte_order = "motorola", resolution = 0.1, offset = -40')
    story = [*BUSES, (1, "18FF00F8#FF0115"), *read(2.1, 4, 0, *words), *read(3.1, 5, *words[::-1])]
    assert statuses(check(signal(source, ("modbus", f"address = 5, {keys}")), story)) == ["ok", "error"]


def test_the_latest_address_and_data_of_section_1_7(check):
    project = signal(("modbus", 'latest = "address"'), OUT).replace(CANOPEN_PORT, "")
    project += signal(("modbus", 'latest = "data"'), ("j1939", OUT[1] + ", byte = 2"))
    story = [*BUSES, *[(time, "modbus:1506000111239697", "rs485") for time in (1.1, 1.11)], (1.2, "18FF0180#01002311")]
    assert statuses(check(project, story)) == ["ok", "ok"]


def test_a_refused_write_is_not_expected_at_the_output(check):
    refused = [(2.1, modbus("150600010009"), "rs485"), (2.11, modbus("158603"), "rs485")]
    story = BUSES + write(1.1, 1, 5) + refused + outputs([5] * 25, 1.2)
    assert check(signal(("modbus", "address = 1"), OUT), story).events == []


def test_the_sdo_scripts_of_section_1_18_carry_values(check):
    project = signal(IN, ("canopen", "node = 12, index = 0x2101, subindex = 1")).replace(CANOPEN_PORT, "")
    project += signal(
        ("canopen", "node = 12, index = 0x1018, subindex = 2"), ("modbus", 'address = 10, type = "uint32"')
    )
    asked = [(2, "60C#40181002FFFFFFFF", "can1"), (2.002, "58C#4318100278563412", "can1")]
    story = (
        BUSES + inputs([300], 0.5) + sdo_write(1, 0x2101, 1, 300, 2, 12, "can1") + asked + read(2.1, 10, 0x1234, 0x5678)
    )
    assert statuses(check(project, story)) == ["ok", "ok"]


def test_an_output_at_its_own_rate_skips_and_repeats_values(check):
    slow = check(signal(IN, OUT), BUSES + inputs(range(0, 3000, 10), 0, 0.01) + outputs([500, 1500, 2500], 0.503, 1))
    assert (slow.events, [row.latency_ms for row in slow.transactions]) == ([], [3, 3, 3])
    fast = check(signal(IN, OUT), BUSES + inputs([10, 20], 1, 1) + outputs([0] * 10 + [10] * 10 + [20] * 10, 0.05))
    assert (fast.events, [row.latency_ms for row in fast.transactions]) == ([], [50, 50])


def test_a_stuck_output_is_one_span(check):
    story = BUSES + inputs([10] * 10 + [20] * 25) + outputs([10] * 25 + [20] * 10, 0.05)
    (event,) = check(signal(IN, OUT), story).events
    assert (event.kind, event.time, event.end, event.count) == ("route_dropped", 1.15, 2.55, 14)
    assert "is stuck: 20 went in" in event.summary


@pytest.mark.parametrize(("period", "time"), [("period_ms = 100", 1.21), ("period_ms = 0", 1.1), ("", 1.35)])
def test_an_output_that_stops(check, period, time):
    story = BUSES + inputs(range(0, 300, 10)) + outputs(range(0, 100, 10), 0.05)
    (event,) = check(signal(IN, OUT, period), story).events
    assert (event.kind, event.time, event.end) == ("route_dropped", time, None)


def test_registers_that_nobody_polls_are_not_dropped(check):
    story = BUSES + inputs(range(0, 300, 10)) + [entry for n in range(5) for entry in read(n / 10 + 0.02, 2, n * 10)]
    tables = check(signal(IN, ("modbus", "address = 2")), story)
    assert (tables.events, statuses(tables)) == ([], ["ok"] * 5)


def test_outputs_are_not_judged_beyond_the_inputs_log(cli, tmp_path):
    polls = [entry for n in range(8) for entry in read(n / 2 + 0.03, 2, 5 if n in (2, 3) else 90 + n)]
    (tmp_path / "can.log").write_text(candump(inputs([5] * 10, 1)))
    (tmp_path / "line.txt").write_text("".join(f"{START + time:.3f} {frame[7:]}\n" for time, frame, _ in polls))
    (tmp_path / "p.toml").write_text(signal(IN, ("modbus", "address = 2")).replace("rs485", "modbus"))
    out = cli("analyze", tmp_path / "can.log", tmp_path / "line.txt", "--config", tmp_path / "p.toml", "--json").out
    (route,) = json.loads(out)["reports"]["axiomatic"]["routes"]
    assert (route["forwarded"], route["mismatch"], route["dropped"]) == (2, 0, 0)


def test_an_input_that_is_not_available_or_was_reset_allows_for_it(check):
    assert check(signal(IN, OUT), BUSES + inputs([0xFFFF], 1) + outputs([7], 2)).events == []
    story = BUSES + inputs([50], 1) + outputs([50, 0], 1.2, 1)
    assert check(signal(IN, OUT, "reset_ms = 500"), story).events == []
    assert outcomes(check(signal(IN, OUT), story)) == [("route_mismatch", 1)]


def test_a_reset_is_the_cause_of_what_follows(check):
    story = BUSES + inputs([50], 0.5) + write(1.1, 0xFFFF, 0x7273) + outputs([50, 0], 0.6, 1)
    restart, mismatch = check(signal(IN, OUT), story).events
    assert mismatch.cause == restart.event


def test_the_bootloader_explains_failures_only_until_the_converter_works_again(check):
    story = alive("can0", 12) + inputs([50], 0.5) + write(1.1, 0xFFFE, 0x626C) + outputs([0], 10)
    restart, mismatch = check(signal(IN, OUT), story).events
    assert mismatch.cause == restart.event
    assert check(signal(IN, OUT), story + outputs([50], 8)).events[1].cause is None


@pytest.mark.parametrize(
    ("time", "address", "words"), [("{:.3f} ", 3, "never shows holding register 2"), ("", 2, "no output follows")]
)
def test_what_could_not_be_compared_is_a_note(cli, tmp_path, time, address, words):
    polls = [entry for n in range(8) for entry in read(n / 2, address, 90)]
    (tmp_path / "can.log").write_text(candump(inputs([5] * 40)))
    (tmp_path / "line.txt").write_text("".join(f"{time.format(START + at)}{frame[7:]}\n" for at, frame, _ in polls))
    (tmp_path / "p.toml").write_text(signal(IN, ("modbus", "address = 2")).replace("rs485", "modbus"))
    out = cli("analyze", tmp_path / "can.log", tmp_path / "line.txt", "--config", tmp_path / "p.toml", "--json").out
    assert any(words in note for note in json.loads(out)["notes"])
    assert not [finding for finding in json.loads(out)["findings"] if finding["protocol"] == "axiomatic"]


@pytest.mark.parametrize("seed", range(6))
def test_a_healthy_converter_at_any_rates_gives_no_finding(check, seed):
    chance = random.Random(seed)
    inward, outward = chance.choice((0.02, 0.3, 1)), chance.choice((0.02, 0.1, 0.5))
    resolution, delay = chance.choice((0.1, 0.5, 3)), chance.uniform(0, 0.05)
    sent = [(n * inward + chance.uniform(0, 0.002), chance.randrange(2000)) for n in range(int(4 / inward))]
    story = [(time, f"18FF00F8#{le(value)}") for time, value in sent if time > seed % 2]
    for n in range(int(4 / outward)):
        held = [0] + [value for time, value in sent if time < n * outward - delay]
        story += outputs([int(held[-1] / resolution)], n * outward)
    tables = check(signal(IN, ("j1939", f"{OUT[1]}, resolution = {resolution}")), story, cuts=0)
    assert (tables.events, set(statuses(tables))) == ([], {"ok"})


MAPPINGS = """
[[axiomatic.mappings]]
from = {{ channel = "{}", protocol = "{}" }}
to = {{ channel = "{}", protocol = "{}", node = {} }}
"""
TABLE_15 = [  # PGN, its data, and the same readings as J1587 parameters
    ("FEF2", "D002FFFFFFFF7DFF", "337D B7" + le(609)),  # 36 L/h is 0.01 L/s; 50 %
    ("FEEF", "FFFFFF45FFFF32FF", "6450 6D74"),  # 276 kPa; 100 kPa
    ("FEF6", "FF325AFFFFFFFFFF", "6674 697A"),  # 100 kPa; 50 °C is 122 °F
    ("FEF5", "C8FFFFFFFFFFFFFF", "6CE8"),  # 100 kPa
    ("FEEE", "82FF" + le(11936) + "FFFFFFFF", "6EC2 AF" + le(848)),  # 90 °C is 194 °F; 100 °C is 212 °F
    ("FEDB", "FFFF" + le(5120) + le(2560) + "FFFF", "9C" + le(14514) + "9D" + le(29028)),  # 20 MPa; 10 MPa
    ("FEF7", "FFFFFFFF" + le(552) + "FFFF", "A8" + le(552)),  # 27.6 V
    ("F004", "FFFFFF" + le(12000) + "FFFFFF", "BE" + le(6000)),  # 1500 rpm
    ("FEE5", le(24680, 4) + le(90000, 4), "F704" + le(24680, 4) + "F904" + le(90000, 4)),
    ("FEE6", "780F09031028FFFF", "FB03780F09 FC03100328"),  # 09:15:30 on 2025-03-04
]


def test_table_15_from_j1939_to_j1587(check):
    story = BUSES + [(1, f"18{pgn}00#{data}") for pgn, data, _ in TABLE_15] + [(1.1, "18FEEE03#00FFFFFFFFFFFFFF")]
    story += [(2.01 + n / 50, j1587(172, row[2]), "j1708") for n, row in enumerate(TABLE_15)]
    project = MAPPINGS.format("can0", "j1939", "j1708", "j1587", 172)
    tables = check(project, story)
    assert (tables.events, statuses(tables)) == ([], ["ok"] * 21)
    (event,) = check(project, [*story, (3.1, j1587(172, "6E5A"), "j1708")]).events
    assert event.summary == (
        "Engine coolant temperature is wrong: 90 °C went in by PGN 0xFEEE of address 0 on can0, "
        "but PID 110 of MID 172 on j1708 holds 90 instead of 194"
    )


def test_table_15_from_j1587_to_j1939(check):
    story = BUSES + [(1.01 + n / 50, j1587(128, row[2]), "j1708") for n, row in enumerate(TABLE_15)]
    story += [(2, f"18{pgn}80#{data}") for pgn, data, _ in TABLE_15]
    tables = check(MAPPINGS.format("j1708", "j1587", "can0", "j1939", 128), story)
    assert (tables.events, statuses(tables)) == ([], ["ok"] * 21)


COPY = """
[[axiomatic.signals]]
from = { channel = "can0", protocol = "j1939", pgn = 0xFF00 }
to = { channel = "can1", protocol = "j1939", pgn = 0xFF01 }
"""


def notes(tmp_path, project, log):
    (tmp_path / "p.toml").write_text(project)
    (tmp_path / "can.log").write_text(log)
    return " ".join(busscope.analyze(tmp_path / "can.log", config=tmp_path / "p.toml").summary["notes"])


def test_a_wrong_value_may_be_the_last_frame(check):
    story = [*every(0.1, 0, 1, "18FF0000#02"), (1.005, "18FF0180#14", "can1")]
    assert outcomes(check(COPY, story)) == [("route_mismatch", 1)]


def test_a_wrong_value_at_the_very_start_is_a_note(tmp_path):
    assert "holds 20 instead of 2" in notes(tmp_path, COPY, "(0.0) can0 18FF0000#02\n(0.005) can1 18FF0180#14\n")


def test_a_misnamed_serial_channel_is_put_right(tmp_path):
    project = COPY.replace('"can1", protocol = "j1939", pgn = 0xFF01', '"com3", protocol = "modbus", address = 1')
    assert "is called 'modbus'" in notes(tmp_path, project, "(0.0) can0 18FF0000#02\n")


@pytest.mark.parametrize(("sent", "found"), [("54", []), ("2A", [("route_mismatch", 4)])])
def test_a_constant_is_scaled_like_any_output(check, sent, found):
    project = """
    [[axiomatic.signals]]
    constant = 42
    to = { channel = "can0", protocol = "j1939", node = 128, pgn = 0xFF01, resolution = 0.5 }
    """
    assert outcomes(check(project, every(0.25, 0, 1, f"18FF0180#{sent}"), cuts=0)) == found
