"""Examples are from the Modbus Application Protocol V1.1b3 and the Axiomatic manual."""

import pytest

from busscope.dissect import Dissector, Tracker
from busscope.dissect.testing import run
from tests.plugins.modbus.stories import ANSWER, READ, in_ascii, rtu, statuses, talk, values

framings = pytest.mark.parametrize("framed", [rtu, in_ascii])


@pytest.mark.parametrize(
    ("frame", "address", "value"),
    [
        ("15 06 FF FF 72 73 EF BF", 65535, 29299),
        ("15 06 FF FE 62 6C F2 77", 65534, 25196),
        ("15 06 FF FD 65 62 81 83", 65533, 25954),
        ("15 06 00 01 11 23 96 97", 1, 0x1123),
    ],
)
def test_the_axiomatic_manuals_writes(frame, address, value):
    tables = run([(0, f"modbus:{frame}"), (0.012, f"modbus:{frame}")], protocols=["modbus"])
    (write,) = tables.transactions
    assert (write.node, write.operation, write.target) == (21, "write_single_register", f"holding {address}")
    assert (write.status, write.latency_ms, write.data) == ("ok", 12, value.to_bytes(2))
    assert [(s.frame, s.signal, s.value) for s in tables.signals] == [(0, f"holding_{address}", value)]
    assert [f.message for f in tables.frames] == ["write_single_register_request", "write_single_register_response"]
    assert [event for event in tables.events if event.protocol == "modbus"] == []


def bits(table, first, digits):
    return {f"{table}_{first + n}": int(digit) for n, digit in enumerate(digits.replace(" ", ""))}


@framings
@pytest.mark.parametrize(
    ("request_", "answer", "operation", "expected"),
    [
        ("01 0013 0013", "01 03 CD6B05", "read_coils", bits("coil", 19, "10110011 11010110 101")),
        ("02 00C4 0016", "02 03 ACDB35", "read_discrete_inputs", bits("discrete", 196, "00110101 11011011 101011")),
        (
            "03 006B 0003",
            "03 06 022B 0000 0064",
            "read_holding_registers",
            {"holding_107": 555, "holding_108": 0, "holding_109": 100},
        ),
        ("04 0008 0001", "04 02 000A", "read_input_registers", {"input_8": 10}),
        ("05 00AC FF00", "05 00AC FF00", "write_single_coil", {"coil_172": 1}),
        ("05 00AC 0000", "05 00AC 0000", "write_single_coil", {"coil_172": 0}),
        ("06 0001 0003", "06 0001 0003", "write_single_register", {"holding_1": 3}),
        ("0F 0013 000A 02 CD01", "0F 0013 000A", "write_multiple_coils", bits("coil", 19, "10110011 10")),
        ("10 0001 0002 04 000A 0102", "10 0001 0002", "write_multiple_registers", {"holding_1": 10, "holding_2": 258}),
        (
            "17 0003 0002 000E 0001 02 00FF",
            "17 04 00FE 0ACD",
            "read_write_registers",
            {"holding_14": 255, "holding_3": 254, "holding_4": 0x0ACD},
        ),
        ("07", "07 6D", "read_exception_status", {}),
        ("08 0000 A537", "08 0000 A537", "diagnostics", {}),
        ("16 0004 00F2 0025", "16 0004 00F2 0025", "mask_write_register", {}),
        ("41 0102", "41 AABBCC", "function_65", {}),
    ],
)
def test_each_function_pairs_and_gives_its_values(framed, request_, answer, operation, expected):
    tables = run(talk("11" + request_, "11" + answer, framed=framed), cuts=0)
    assert [(t.node, t.operation, t.status, t.frames) for t in tables.transactions] == [(17, operation, "ok", [0, 1])]
    assert values(tables) == expected
    assert [(f.node, f.message) for f in tables.frames] == [(17, f"{operation}_request"), (17, f"{operation}_response")]
    assert tables.events == []


def test_a_transaction_holds_the_values_or_a_vendors_raw_answer():
    tables = run(talk("01 03 006B 0002", "01 03 04 022B 0001", "01 41 0102", "01 41 AABBCC"))
    assert [(t.target, t.data.hex()) for t in tables.transactions] == [
        ("holding 107-108", "022b0001"),
        (None, "aabbcc"),
    ]


def test_rtu_frames_of_unit_58_are_not_taken_for_ascii():
    assert values(run(talk("3A 03 0000 0001", "3A 03 02 3031"))) == {"holding_0": 0x3031}


def test_device_identification_describes_the_node():
    objects = b"\x00\x04Acme\x01\x03P-1\x02\x05V2.11\x80\x01x"
    tables = run(talk("01 2B 0E 01 00", "01 2B 0E 01 01 00 00 04" + objects.hex()))
    (node,) = tables.nodes
    assert node.name == "P-1"
    assert node.details == {"vendor": "Acme", "product_code": "P-1", "revision": "V2.11", "object_128": "x"}
    assert statuses(tables) == ["ok"]


@framings
def test_an_exception_is_told_in_words(framed):
    tables = run(talk("0A 01 04A1 0001", "0A 81 02", framed=framed))
    (event,) = tables.events
    assert (event.kind, event.severity, event.node, event.frame) == ("rejected", "warning", 10, 1)
    assert event.summary.startswith("Unit 10 refused the read of coil 1185 with exception 2 (illegal data address)")
    assert event.details == {"function": 1, "code": 2, "address": 1185} | {
        "operation": "read_coils",
        "target": "coil 1185",
    }
    assert statuses(tables) == ["error"]
    assert [(s.signal, s.label) for s in tables.signals] == [("exception_code", "illegal data address")]


def test_acknowledge_is_no_warning_and_unknown_codes_are_still_refusals():
    tables = run(talk("01 41 00", "01 C1 05", READ, "01 83 63"))
    assert [(e.severity, e.details["code"]) for e in tables.events] == [("info", 5), ("warning", 99)]


def test_other_plugins_get_values_and_exceptions():
    heard = []

    class Listener(Dissector):
        name, title = "listener", "Listener"

        def track(self, context):
            tracker = Tracker(context)
            tracker.subscribe("modbus.values", heard.append)
            tracker.subscribe("modbus.exception", heard.append)
            return tracker

    run(talk(READ, ANSWER, "00 10 0005 0001 02 1234", READ, "01 83 04"), dissectors=[Listener], cuts=0)
    assert [(p.frame.number, p.node, p.key, p.data.hex()) for p in heard] == [
        (1, 1, 0, "002a"),
        (2, 0, 5, "1234"),
        (4, 1, 4, "04"),
    ]
    read = {"table": "holding", "count": 1, "write": False, "function": 3, "request": 0, "request_time": 0}
    write = read | {"write": True, "function": 16, "request": 2, "request_time": 20_000_000}
    assert [p.details for p in heard] == [read, write, {"function": 3, "address": 0}]
