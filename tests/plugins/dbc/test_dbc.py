import math
import random

import cantools
import pytest
from cantools.database import Database, Message, Signal
from cantools.database.conversion import BaseConversion

from busscope.dissect import ConfigError
from busscope.dissect.testing import every, run

HEAD = 'VERSION ""\nNS_ :\nBS_:\nBU_: ECU\n'
PUMP = """BO_ 512 Pump: 8 ECU
 SG_ Pressure : 0|16@1+ (0.1,0) [0|6000] "bar" ECU
 SG_ Temp : 23|8@0- (1,0) [0|0] "°C" ECU
 SG_ Mode : 24|2@1+ (1,0) [0|3] "" ECU
VAL_ 512 Mode 0 "Off" 1 "On" ;
"""
CYCLE = 'BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;\nBA_DEF_DEF_ "GenMsgCycleTime" 100;\n'
MULTIPLEXED = """BO_ 513 Mux: 8 ECU
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" ECU
 SG_ Common : 56|8@1+ (1,0) [0|0] "" ECU
 SG_ A m0 : 8|16@1+ (1,0) [0|0] "" ECU
 SG_ Sub m1M : 8|8@1+ (1,0) [0|0] "" ECU
 SG_ B m2 : 16|8@1+ (1,0) [0|0] "" ECU
SG_MUL_VAL_ 513 A Page 0-0;
SG_MUL_VAL_ 513 Sub Page 1-1;
SG_MUL_VAL_ 513 B Sub 2-4, 9-9;
"""


@pytest.fixture
def dbc(tmp_path):
    def write(body, name="machine.dbc", encoding="utf-8", head=HEAD):
        (tmp_path / name).write_bytes((head + body).encode(encoding))
        return (tmp_path / name,)

    return write


def by_frame(tables):
    frames = [{} for _ in tables.frames]
    for row in tables.signals:
        frames[row.frame][row.signal] = row.value
    return frames


def random_message(chance, number):
    length = chance.choice([1, 3, 8, 8, 12, 32, 64])
    signals = []
    for n in range(chance.randint(1, 8)):
        floating = length >= 8 and chance.random() < 0.15
        bits = chance.choice([32, 64]) if floating else chance.randint(1, min(64, 8 * length))
        first, big = chance.randint(0, 8 * length - bits), chance.random() < 0.5
        conversion = BaseConversion.factory(chance.choice([1, 0.125, -2.5]), chance.choice([0, -40]), None, floating)
        order = "big_endian" if big else "little_endian"
        start = first ^ 7 if big else first
        signals.append(Signal(f"s{n}", start, bits, order, chance.random() < 0.5, conversion=conversion))
    extended = number % 2 == 1
    can_id = (0x1A000000 if extended else 0x200) + number
    return Message(can_id, f"M{number}", length, signals, is_extended_frame=extended, strict=False)


@pytest.mark.parametrize("seed", range(4))
def test_random_layouts_and_payloads_agree_with_cantools(dbc, seed):
    chance = random.Random(seed)
    messages = [random_message(chance, number) for number in range(40)]
    path = dbc(Database(messages, strict=False).as_dbc_string(), head="")
    story, expected = [], []
    for n in range(400):
        message = chance.choice(messages)
        data = chance.randbytes(message.length)
        digits = f"{message.frame_id:08X}" if message.is_extended_frame else f"{message.frame_id:03X}"
        story.append((n / 1000, f"{digits}#{'#0' * (len(data) > 8)}{data.hex()}"))
        alone = (Message(1, "one", message.length, [signal]) for signal in message.signals)  # they may overlap
        expected.append({name: value for one in alone for name, value in one.decode(data).items()})
    for ours, theirs in zip(by_frame(run(story, dbc=path)), expected, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-12, nan_ok=True)
    assert any(isinstance(value, float) and math.isfinite(value) for frame in expected for value in frame.values())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_names_units_and_value_tables_in_any_encoding(dbc, encoding):
    tables = run([(0, "200#E803F60100000000")], dbc=dbc(PUMP.replace("\n", "\r\n"), "any.txt", encoding))
    assert [(s.protocol, s.message, s.signal, s.value, s.unit, s.label) for s in tables.signals] == [
        ("dbc", "Pump", "Pressure", 100, "bar", None),
        ("dbc", "Pump", "Temp", -10, "°C", None),
        ("dbc", "Pump", "Mode", 1, None, "On"),
    ]


@pytest.mark.parametrize("kind", ["kcd", "sym"])
def test_other_formats_decode_alike(dbc, kind):
    database = cantools.database.load_string(HEAD + PUMP, "dbc")
    path = dbc(getattr(database, f"as_{kind}_string")(), "machine.db", head="")
    assert by_frame(run([(0, "200#E803F60100000000")], dbc=path)) == [{"Pressure": 100, "Temp": -10, "Mode": 1}]


def test_arxml(dbc):
    def ref(tag, path):
        kind = {"FRAME": "CAN-FRAME", "PDU": "I-SIGNAL-I-PDU"}.get(tag, tag)
        return f'<{tag}-REF DEST="{kind}">/P/{path}</{tag}-REF>'

    text = f"""<?xml version="1.0" encoding="UTF-8"?>
<AUTOSAR xmlns="http://autosar.org/schema/r4.0"><AR-PACKAGES><AR-PACKAGE><SHORT-NAME>P</SHORT-NAME><ELEMENTS>
<CAN-CLUSTER><SHORT-NAME>Bus</SHORT-NAME><CAN-CLUSTER-VARIANTS><CAN-CLUSTER-CONDITIONAL><PHYSICAL-CHANNELS>
<CAN-PHYSICAL-CHANNEL><SHORT-NAME>C</SHORT-NAME><FRAME-TRIGGERINGS><CAN-FRAME-TRIGGERING><SHORT-NAME>T</SHORT-NAME>
{ref("FRAME", "Pump")}<IDENTIFIER>512</IDENTIFIER></CAN-FRAME-TRIGGERING></FRAME-TRIGGERINGS></CAN-PHYSICAL-CHANNEL>
</PHYSICAL-CHANNELS></CAN-CLUSTER-CONDITIONAL></CAN-CLUSTER-VARIANTS></CAN-CLUSTER>
<CAN-FRAME><SHORT-NAME>Pump</SHORT-NAME><FRAME-LENGTH>2</FRAME-LENGTH><PDU-TO-FRAME-MAPPINGS><PDU-TO-FRAME-MAPPING>
<SHORT-NAME>M</SHORT-NAME>{ref("PDU", "Pdu")}</PDU-TO-FRAME-MAPPING></PDU-TO-FRAME-MAPPINGS></CAN-FRAME>
<I-SIGNAL-I-PDU><SHORT-NAME>Pdu</SHORT-NAME><LENGTH>2</LENGTH><I-SIGNAL-TO-PDU-MAPPINGS><I-SIGNAL-TO-I-PDU-MAPPING>
<SHORT-NAME>S</SHORT-NAME>{ref("I-SIGNAL", "Pressure")}
<PACKING-BYTE-ORDER>MOST-SIGNIFICANT-BYTE-LAST</PACKING-BYTE-ORDER><START-POSITION>0</START-POSITION>
</I-SIGNAL-TO-I-PDU-MAPPING></I-SIGNAL-TO-PDU-MAPPINGS></I-SIGNAL-I-PDU>
<I-SIGNAL><SHORT-NAME>Pressure</SHORT-NAME><LENGTH>16</LENGTH></I-SIGNAL>
</ELEMENTS></AR-PACKAGE></AR-PACKAGES></AUTOSAR>"""
    assert by_frame(run([(0, "200#E803")], dbc=dbc(text, "system.xml", head=""))) == [{"Pressure": 1000}]


def test_extended_multiplexing_and_an_unknown_selector(dbc):
    payloads = ["0034120000000007", "0103550000000007", "0105550000000007", "6300000000000007"]
    assert by_frame(run([(n, f"201#{data}") for n, data in enumerate(payloads)], dbc=dbc(MULTIPLEXED))) == [
        {"Page": 0, "Common": 7, "A": 0x1234},
        {"Page": 1, "Common": 7, "Sub": 3, "B": 0x55},
        {"Page": 1, "Common": 7, "Sub": 5},
        {"Page": 0x63, "Common": 7},
    ]


def test_a_short_frame_gives_what_fits_and_is_mentioned_once(dbc):
    tables = run([(0, "200#E803"), (1, "200#E803")], dbc=dbc(PUMP))
    assert by_frame(tables) == [{"Pressure": 100}] * 2
    assert [(event.kind, event.severity) for event in tables.events] == [("malformed", "info")]


def test_standard_and_extended_ids_differ(dbc):
    assert [f.protocol for f in run([(0, "200#00"), (1, "00000200#00")], dbc=dbc(PUMP)).frames] == ["dbc", None]


def test_a_channels_own_database_comes_first(dbc, tmp_path):
    dbc(PUMP.replace("Pump", "Fan"), "second.dbc")
    (tmp_path / "p.toml").write_text('[channels.can1]\ndbc = ["second.dbc"]\n')
    story = [(0, "200#00", "can0"), (1, "200#00", "can1")]
    assert [f.message for f in run(story, dbc=dbc(PUMP), config=tmp_path / "p.toml").frames] == ["Pump", "Fan"]
    assert [f.message for f in run(story, config=tmp_path / "p.toml").frames] == [None, "Fan"]


def test_a_cycle_time_given_only_as_a_default_is_watched_from_the_first_frame(dbc):
    frame = "200#0000000000000000"
    (gap,) = run([(0, frame), *every(0.1, 1, 2, frame)], dbc=dbc(PUMP + CYCLE)).events
    assert (gap.kind, gap.time, gap.end) == ("cycle_gap", 0.35, 1)
    assert gap.summary == "Pump (0x200) missing for 1 s (due every 100 ms)"


def test_a_wrong_cycle_time_is_one_finding(dbc):
    (gap,) = run(every(0.5, 0, 30, "200#0000000000000000"), dbc=dbc(PUMP + CYCLE)).events
    assert gap.summary == "Pump (0x200) comes every 500 ms (due every 100 ms)"


def test_a_message_sent_only_while_active_has_no_deadline(dbc):
    kind = 'BA_DEF_ BO_ "GenMsgSendType" ENUM "Cyclic","IfActive";\nBA_ "GenMsgSendType" BO_ 512 1;\n'
    story = every(0.1, 0, 3, "200#0000000000000000") + every(0.1, 9, 12, "200#0000000000000000")
    assert run(story, dbc=dbc(PUMP + CYCLE + kind)).events == []


def test_diagnostics_stay_with_isotp_although_the_database_lists_their_ids(dbc):
    path = dbc('BO_ 2016 Diag: 8 ECU\n SG_ Raw : 0|64@1+ (1,0) [0|0] "" ECU\n')
    story = [(0, "7E0#02010D0000000000"), (0.01, "7E8#03410D3200000000")]
    assert [t.status for t in run(story, dbc=path).transactions] == ["ok"]
    assert run(story, dbc=path, protocols=["dbc"]).frames[0].message == "Diag"


def test_a_file_that_is_no_database(dbc):
    with pytest.raises(ConfigError, match="not a DBC, KCD, SYM or ARXML"):
        run([(0, "200#00")], dbc=dbc("hello", head=""))


def test_flawed_signals_load_with_a_note(dbc, cli, tmp_path):
    flawed = PUMP.replace("23|8@0-", "15|8@0-").replace("24|2@1+", "63|2@1+")
    (tmp_path / "a.log").write_text("(1.0) can0 200#E803F60100000000\n")
    result = cli("analyze", tmp_path / "a.log", "--dbc", *dbc(flawed))
    text = " ".join(result.out.split())
    assert result.code == 0 and "Pump.Pressure overlaps Temp" in text and "Pump.Mode reaches past" in text


def test_a_real_cars_database_agrees_with_cantools(corpus):
    path = corpus / "traffic/car_11bit/commaai+opendbc+vw_pq.dbc"
    chance = random.Random(1)
    story, expected = [], []
    for message in cantools.database.load_file(path, strict=False).messages:
        data = chance.randbytes(message.length)
        try:
            expected.append(message.decode(data, decode_choices=False))
        except cantools.database.DecodeError:  # overlapping signals, or an undefined multiplexer value
            continue
        story.append((len(story), f"{message.frame_id:03X}#{data.hex()}"))
    assert len(story) > 70
    for ours, theirs in zip(by_frame(run(story, dbc=(path,), cuts=0)), expected, strict=True):
        # cantools leaves out the signals under a multiplexer that this file marks with a lower-case m
        assert {name: ours[name] for name in theirs} == pytest.approx(theirs)


J1939 = """BO_ 2364540158 Engine: 8 ECU
 SG_ Rpm : 24|16@1+ (0.125,0) [0|8031.875] "rpm" ECU
 SG_ Counter : 0|4@1+ (1,0) [0|15] "" ECU
 SG_ Gear : 8|8@1+ (1,-125) [-125|125] "" ECU
BO_ 2364539905 Second: 8 ECU
 SG_ Rpm2 : 24|16@1+ (0.125,0) [0|8031.875] "rpm" ECU
BO_ 2566834942 Faults: 8 ECU
 SG_ Lamps : 0|8@1+ (1,0) [0|255] "" ECU
BO_ 2566848766 Long: 10 ECU
 SG_ Tail : 64|16@1+ (1,0) [0|0] "" ECU
VAL_ 2364540158 Gear 254 "Park" ;
"""
MARK = 'BA_DEF_ "ProtocolType" STRING;\nBA_DEF_DEF_ "ProtocolType" "J1939";\n'


@pytest.mark.parametrize("protocols", [(), ("dbc",)])
def test_j1939_matches_by_pgn_unless_the_exact_id_is_described(dbc, protocols):
    story = [(0, "0CF00400#0FFEFF401FFFFFFF"), (0.1, "18F00403#00FFFF00FEFFFFFF"), (0.2, "0CF00401#000000401F000000")]
    tables = run(story, dbc=dbc(J1939 + MARK), protocols=protocols)
    assert [(s.node, s.message, s.signal, s.value, s.label) for s in tables.signals] == [
        (0, "Engine", "Rpm", 1000, None),
        (0, "Engine", "Counter", 15, None),
        (0, "Engine", "Gear", 129, "Park"),
        (3, "Engine", "Rpm", None, "error"),
        (3, "Engine", "Counter", 0, None),
        (1, "Second", "Rpm2", 1000, None),
    ]


def test_j1939_keeps_its_faults_and_transfers_and_the_database_decodes_both(dbc):
    story = [(0, "18FECA00#04FF6E000101FFFF"), (1, "1CECFF00#200A0002FF00FF00")]
    story += [(1.05, "1CEBFF00#0100000000000000"), (1.1, "1CEBFF00#02003412FFFFFFFF")]
    tables = run(story, dbc=dbc(J1939 + MARK))
    assert (tables.values("Lamps"), tables.values("Tail")) == ([4], [0x1234])
    assert [event.details["spn"] for event in tables.of_kind("fault")] == [110]
    assert [(t.operation, t.status) for t in tables.transactions] == [("bam", "ok")]


def test_a_database_not_marked_as_j1939_matches_exact_ids_only(dbc):
    story = every(0.1, 0, 2, "0CF00401#000000401F000000") + every(0.1, 0, 2, "0CF00400#000000401F000000")
    tables = run(story, dbc=dbc(J1939))
    assert (set(tables.values("Rpm2")), tables.values("Rpm")) == ({1000}, [])


@pytest.mark.parametrize(
    ("name", "stale"), [("AliveCounter", 1), ("ESP_01_BZ", 1), ("WheelPulseCount", 0), ("Level", 0)]
)
def test_a_rolling_counter_is_known_by_its_name_whatever_its_place_and_step(dbc, name, stale):
    path = dbc(f'BO_ 512 Pump: 1 ECU\n SG_ {name} : 1|5@1+ (1,0) [0|0] "" ECU\n')
    story = [(n / 50, f"200#{min(n, 200) * 3 % 32 << 1:02X}") for n in range(300)]
    assert len(run(story, dbc=path).of_kind("stale_data")) == stale
