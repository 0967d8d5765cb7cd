import json
import random
import re

import pytest

from busscope.dissect.testing import every, run
from busscope.errors import ConfigError
from tests.plugins.axiomatic.stories import identified, j1587, modbus, read, sdo_write, write

NAME = "Axiomatic protocol converter"


def configured(writes):
    story = identified() + [entry for n, row in enumerate(writes) for entry in sdo_write(1 + n / 100, *row)]
    tables = run(story, cuts=0)
    said = [row.summary for row in tables.transactions if row.operation == "sdo_download"]
    return tables, [re.sub(r"^Node 10: | \(\w{4}:\w\w\)", "", sentence) for sentence in said]


@pytest.mark.parametrize(("product", "model"), [("000214AA", "AX140200"), ("210314AA", "AX140321")])
def test_the_converter_is_known_by_its_identity(product, model):
    tables = run(identified(product) + sdo_write(1, 0x5B50, 0, 3, 1))
    assert "CANopen baud rate set to 250 kbit/s" in tables.transactions[-1].summary
    assert [row.label for row in tables.signals if row.signal == "CANopen baud rate"] == ["250 kbit/s"]
    assert [(node.name, node.details["model"]) for node in tables.nodes] == [(NAME, model)]


def test_another_device_keeps_its_own_objects():
    tables = run(identified("01000000") + sdo_write(1, 0x5B50, 0, 3, 1))
    assert "baud" not in tables.transactions[-1].summary
    assert [row for row in (*tables.events, *tables.transactions) if row.protocol == "axiomatic"] == []


def test_settings_read_as_the_manual_names_them():
    writes = [(0x5600, 0, 0x31746573), (0x5610, 1, 7, 1), (0x5610, 3, 2, 1), (0x402F, 4, 36, 1), (0x2005, 5, 8)]
    assert configured([*writes, (0x23F0, 2, 6, 1), (0x4121, 8, 5, 1), (0x1011, 1, 0x64616F6C)])[1] == [
        "J1939 baud rate set to 500 kbit/s",
        "RS485 baud rate set to 115200 bit/s",
        "RS485 parity set to even",
        "TX data 15 value 4 source set to J1939 input signal 32",
        "RX data 5 type set to real32",
        "RX data 15 value 2 Modbus type set to float holding register",
        "TX bit data 1 bit 7 source set to J1939 input signal 1",
        "Restore all parameters set to load",
    ]


def test_the_tpdo_example_of_section_1_9_1():
    writes = [(0x4000, 1, 3, 1), (0x4001, 1, 6, 1), (0x4020, 1, 1, 1), (0x2400, 1, 2, 1), (0x2401, 1, 1)]
    assert configured([*writes, (0x2403, 1, 0x477FFF00), (0x2405, 1, 0x3F800000)])[1] == [
        "TPDO 1 trigger set to Modbus message reception",
        "TPDO 1 trigger parameter set to 6",
        "TX data 0 value 1 source set to local Modbus data",
        "TX data 0 value 1 Modbus type set to holding register",
        "TX data 0 value 1 Modbus address set to 1",
        "TX data 0 value 1 Modbus maximum set to 65535",
        "TX data 0 value 1 Modbus resolution set to 1",
    ]


def test_the_emcy_settings_of_section_1_17():
    writes = [(0x4101, 1, 0x1004), (0x4102, 1, 0x1122), (0x4103, 1, 9, 1), (0x2A00, 1, 0x1004, 2), (0x2A02, 1, 3, 1)]
    assert [sentence.split(" set to ")[0] for sentence in configured(writes)[1]] == [
        "Outgoing EMCY 1 code and register",
        "Outgoing EMCY 1 manufacturer code",
        "Outgoing EMCY 1 node",
        "Monitored EMCY 1 code",
        "Monitored EMCY 1 node",
    ]


def test_the_master_scripts_of_figures_26_to_29():
    settings = {
        0x5A00: (0x60C, 8, 1000, 1, 1, 4, 4, 1, 0xFFFFFFFF, 0xFFFFFFFF, 0, 0),
        0x5A01: (0x60C, 8, 1000, 1, 2, 4, 4, 1, 0xFFFFFFFF, 0xFFFFFFFF, 0x8000000A, 2000),
    }
    data = {0x5B00: "2B012101FFFFFFFF", 0x5B01: "40181002FFFFFFFF"}
    writes = [(index, sub, value) for index, row in settings.items() for sub, value in enumerate(row, 1)]
    writes += [(index, sub, byte, 1) for index, row in data.items() for sub, byte in enumerate(bytes.fromhex(row), 1)]
    tables, said = configured(writes)
    assert said[0] == "Master script 0 message id set to 0x60C (node 12)"
    assert said[16] == "Master script 1 data mapping set to incoming data"
    assert tables.nodes[0].details["master_scripts"] == {
        "0": "Writes 2101:01 of node 12 from 2900:01, every 2 s",
        "1": "Reads 1018:02 of node 12 into holding register 10, every 2 s",
    }


@pytest.mark.parametrize("declared", [True, False])
def test_the_default_pdos_need_no_eds(check, declared):
    ids = {"18A": "tx_data_0_1", "45A": "tx_data_15_1", "20A": "rx_data_0_1", "29A": "rx_data_11_1"}
    story = [entry for can_id in ids for entry in every(0.1, 1, 1.2, f"{can_id}#78050000")]
    port = '[[axiomatic.ports]]\nchannel = "can0"\nprotocol = "canopen"\nnode = 10'
    tables = check(port if declared else "", [*([] if declared else identified()), (0.5, "70A#05"), *story])
    assert [tables.values(name) for name in ids.values()] == [[1400, 1400]] * 4


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        ("1506FFFF7273EFBF", "to reset;"),
        ("1506FFFE626CF277", "to start its bootloader;"),
        ("1506FFFD65628183", "to start its bootloader and erase the bootloader's data;"),
    ],
)
def test_the_special_registers_of_table_1(frame, words):
    tables = run([(0, f"modbus:{frame}"), (0.01, f"modbus:{frame}")])
    (event,) = tables.of_kind("restart")
    assert (event.protocol, event.node, event.severity, event.count) == ("axiomatic", 21, "warning", 1)
    assert words in event.summary
    assert [node.name for node in tables.nodes] == [NAME]


def test_a_reset_explains_the_silence_after_it_but_not_a_later_one():
    unanswered = [read(time, 1, 0)[0] for time in (1, 20)]
    tables = run(sorted(write(0, 0xFFFF, 0x7273) + unanswered + read(3, 1, 0) + read(22, 1, 0)))
    assert [event.cause for event in tables.of_kind("timeout")] == [tables.of_kind("restart")[0].event, None]


def test_other_values_and_refused_writes_restart_nothing():
    refused = [(2, "modbus:1506FFFF7273EFBF", "rs485"), (2.01, modbus("158602"), "rs485")]
    assert run(write(0, 0xFFFF, 1) + read(1, 0xFFFF, 0x7273) + refused).of_kind("restart") == []


ROUTE = '[[axiomatic.routes]]\nfrom = "can0"\nto = "can1"\n'
J1939, MODBUS = 'channel = "a", protocol = "j1939"', 'channel = "b", protocol = "modbus"'


@pytest.mark.parametrize(
    ("project", "words"),
    [
        ('[[axiomatic.routes]]\nfrom = "can0"', r"axiomatic.routes\[1\].to: is missing"),
        (ROUTE.replace("can1", "can0"), "must be another channel"),
        (ROUTE * 2, "already"),
        (ROUTE + "filters = [{ pgn = 1, source = 2 }]", r"filters\[1\]: must have exactly one of"),
        (ROUTE + "filters = [{ priority = 8 }]", "must be from 0 to 7, not 8"),
        (ROUTE + f"filters = [{'{ pgn = 1 },' * 21}]", "holds 20 filters"),
        (ROUTE + "routeall = true", "did you mean 'route_all'"),
        ("[[axiomatic.route]]", "did you mean 'routes'"),
        (f"[[axiomatic.signals]]\nfrom = {{ {J1939} }}\nto = {{ {MODBUS} }}", "from.pgn: is missing"),
        (f"[[axiomatic.signals]]\nfrom = {{ {J1939}, resolution = 0 }}\nto = {{}}", "must not be 0"),
        (f"[[axiomatic.signals]]\nfrom = {{ {J1939}, pgn = 1, byte = 7, bits = 9 }}\nto = {{}}", "do not fit"),
        (f"[[axiomatic.mappings]]\nfrom = {{ {J1939} }}\nto = {{ {MODBUS} }}", "join j1939 and j1587"),
        (f"[[axiomatic.diagnostics]]\nfrom = {{ {J1939} }}\nto = {{ {MODBUS} }}", "needs the `node`"),
    ],
)
def test_mistakes_in_the_project_file_are_named(check, project, words):
    with pytest.raises(ConfigError, match=words):
        check(project, [(0, "123#00")])


def test_the_sample_shows_a_dropped_frame_and_a_mis_scaled_value(cli, samples):
    logs = sorted(samples.glob("axiomatic_faulty_*"))
    summary = json.loads(cli("analyze", *logs, "--config", samples / "axiomatic.toml", "--json").out)
    found = {finding["kind"]: finding for finding in summary["findings"] if finding["protocol"] == "axiomatic"}
    assert found.keys() == {"route_dropped", "route_mismatch"}
    assert found["route_dropped"]["count"] == 1
    assert "holds 82 instead of 820 (10 times too small" in found["route_mismatch"]["summary"]


def test_the_documented_project_file_survives_random_traffic(check, samples):
    page = (samples.parent / "docs" / "protocols" / "axiomatic.md").read_text("utf-8")
    project = "\n".join(block.split("```")[0] for block in page.split("```toml")[1:])
    chance, story = random.Random(1), []
    ids = ("18FF0180", "18FF0100", "18FEEE00", "0CF00400", "18FECA00", "18FECA80", "1CECFF00", "1CEBFF00", "083", "089")
    for n in range(250):
        time, data = n / 20, bytes(chance.choices((0, 1, 0x6E, 0xFF), k=chance.choice((3, 8, 8, 8)))).hex()
        story.append((time, f"{chance.choice(ids)}#{data}", chance.choice(("can0", "can1"))))
        story.append(
            (
                time,
                j1587(chance.choice((128, 172)), chance.choice(("6E00", "BE0101", f"C2{len(data) // 2:02X}{data}"))),
                "j1587",
            )
        )
        words = chance.choices((0, 0, 110, 0xFFFF), k=chance.randint(1, 9))
        story += [(at, frame, "modbus") for at, frame, _ in read(time, chance.choice((0, 2, 100, 104)), *words)]
    operations = {row.operation for row in check(project, story).transactions}
    assert operations == {"forward_bytes", "forward_frame", "forward_signal", "forward_diagnostic"}
