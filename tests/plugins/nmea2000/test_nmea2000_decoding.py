"""Expected values are worked out from the bytes, or are those of the corpus's index."""

import random
import struct

import pytest

import busscope
from busscope.dissect import testing
from busscope.dissect.testing import every
from busscope_plugins.nmea2000 import database
from sample_logs.stories.nmea2000 import claim, engine, fast, frame, position, product, request, rpm
from tests.plugins.j1939.frames import EEC1, bam, paced

HEADING = frame(127250, 5, bytes.fromhex("FF1027FF7FFE7FFD"))
TRACTOR = [(0, EEC1), (0, "18FEF100#FF0050FFFFFFFFFF")]


def run(story, **options):
    return testing.run(story, **{"protocols": ["nmea2000"], "cuts": 0, **options})


def readings(tables):
    return {row.signal: row.label if row.value is None else row.value for row in tables.signals}


def text(words):
    return bytes([len(words) + 2, 1]) + words.encode()


def test_units_names_and_the_reserved_values():
    rows = run([(0, HEADING), (0, frame(130312, 5, bytes.fromhex("FF00018373FFFFFF")))]).signals
    assert [(row.signal, row.value, row.unit, row.label) for row in rows] == [
        ("heading", pytest.approx(57.29578), "°", None),  # 10,000 steps of 0.0001 rad
        ("variation", None, "°", "error"),
        ("reference", 1, None, "Magnetic"),
        ("instance", 0, None, None),
        ("source", 1, None, "Outside Temperature"),
        ("actual_temperature", pytest.approx(22.56), "°C", None),  # 29,571 steps of 0.01 K
    ]


def test_a_fast_packet_is_decoded_at_its_last_frame_and_is_a_transaction():
    tables = run(fast(0, 129029, 3, position()))
    got = readings(tables)
    assert [got[name] for name in ("latitude", "longitude", "altitude", "hdop")] == pytest.approx([54.3, 10.15, 2, 0.9])
    assert {row.frame for row in tables.signals} == {6}
    assert [(t.operation, t.node, t.frames, t.data) for t in tables.transactions] == [
        ("fast_packet", 3, [*range(7)], position())
    ]


def test_repeating_fields_follow_their_count():
    satellites = [struct.pack("<BhHhiB", prn, 5000, 10000, 4200, 2**31 - 1, 0xF2) for prn in (7, 19, 23)]
    got = readings(run(fast(0, 129540, 3, b"\0\xfc\2" + b"".join(satellites))))
    assert (got["prn_1"], got["prn_2"], got["snr_2"], got["status_2"]) == (7, 19, 42, 2)
    assert not {"prn_3", "range_residuals_1"} & got.keys()


def test_texts_of_any_length_and_coding_move_the_fields_after_them():
    wide = "Bö".encode("utf-16-le")
    got = readings(run(fast(0, 126998, 3, text("Mast") + bytes([len(wide) + 2, 0]) + wide + text("ACME"))))
    assert list(got.values()) == ["Mast", "Bö", "ACME"]


def test_flags_have_a_signal_each_unless_they_are_not_available():
    assert readings(run(fast(0, 127489, 0, engine(flags=2))))["discrete_status1_over_temperature"] == 1
    assert not [name for name in readings(run(fast(0, 127489, 0, engine(flags=0xFFFF)))) if "status1" in name]


def test_iso_transport_carries_the_same_groups():
    tables = run([(0, HEADING), *paced(0, bam(129029, position(), by=5))])
    assert tables.values("latitude", 5) == [pytest.approx(54.3)]
    assert [(t.protocol, t.operation) for t in tables.transactions] == [("nmea2000", "bam")]


def test_senders_and_sequences_interleave_and_lost_frames_spoil_only_their_message():
    chance, story, whole = random.Random(1), [], []
    for n in range(60):
        source, payload = n % 3, b"\x3f\x9f" + chance.randbytes(chance.choice((5, 11, 12, 40, 221)))
        frames = fast(n * 0.0031, 130845, source, payload, n // 3)
        if chance.random() < 0.2:
            del frames[chance.randrange(len(frames))]
        else:
            whole.append((source, payload))
        story += [(time + n // 24, text) for time, text in frames]
    tables = run(story, cuts=1)
    assert sorted((t.node, t.data) for t in tables.transactions) == sorted(whole)
    assert {(event.code, event.severity) for event in tables.events} == {("nmea2000.frames_missing", "info")}


def test_frames_may_be_out_of_order_but_not_far_apart_or_short():
    first, second, third, last = (text for _, text in fast(0, 127489, 0, engine()))
    assert [t.data for t in run(paced(0, [first, third, second, last])).transactions] == [engine()]
    assert run(paced(0, [first, second, third, last], 0.3)).transactions == []
    assert run(paced(0, [first, second[:-2], third, last])).transactions == []


def test_every_group_takes_any_bytes_and_gives_the_same_signals_singly_and_together():
    chance, known, story = random.Random(2), database.installed(), []
    groups = [pgn for pgn in range(126208, 130816) if (group := known.get(pgn)) and group.fast]
    for pgn in groups:
        shape = known[pgn].shape(payload := chance.randbytes(chance.randrange(224)))
        assert shape is None or len(shape.layout.read(payload)) + len(shape.words(payload)) <= 8 * len(payload)
    for n in range(30):
        payload = bytes(chance.choice((0, 0x7F, 0xFE, 0xFF, 0xFF, chance.randrange(256))) for _ in range(26))
        story += fast(n, 127489, 1, payload, n)
    assert len(groups) > 100 and len(run(story, cuts=1).signals) > 200


def test_a_boat_is_nmea_2000_throughout_and_its_devices_are_named():
    story = [(0, HEADING), (0.1, claim(3, 60, 145, maker=229)), (0.2, claim(5, 60, 140, maker=135, identity=2))]
    story += [(0.3, request(126996, 5, by=0)), *fast(0.31, 126996, 5, product("H2183")), (0.5, "1CFF0005#8798FFFF")]
    tables = run(story, protocols=[], cuts=1)
    assert {row.protocol for table in (tables.frames, tables.transactions, tables.states) for row in table} == {
        "nmea2000"
    }
    assert [node.name for node in tables.nodes] == ["Address 0", "Garmin Ownship Position (GNSS)", "Airmar H2183"]
    assert (tables.transactions[0].operation, tables.transactions[0].status) == ("request", "ok")


def test_a_name_moves_with_its_device():
    story = [
        (0, claim(5, 60, 140)),
        *fast(0.1, 126996, 5, product("H2183")),
        (1, claim(5, 60, 130)),
        (1.1, claim(6, 60, 140)),
    ]
    assert [node.name for node in run(story).nodes] == ["Bottom Depth", "H2183"]


def test_on_a_shared_bus_each_device_keeps_its_protocol():
    story = [*TRACTOR, (0, claim(28, 60, 145)), (0, frame(129025, 28, bytes(8))), (0.1, "18FF0100#00")]
    story += [(0.2, request(129025, 28, by=0)), (0.21, frame(129025, 28, bytes(8)))]
    tables = run(story, protocols=[])
    assert [(node.protocol, node.node) for node in tables.nodes] == [("j1939", 0), ("nmea2000", 28)]
    assert [(t.node, t.peer, t.status) for t in tables.transactions] == [(28, 0, "ok")]


def test_other_29_bit_traffic_is_left_alone():
    chance = random.Random(0)
    story = [(n / 100, f"{chance.getrandbits(29):08X}#{chance.randbytes(8).hex()}") for n in range(100)]
    assert "nmea2000" not in {
        row.protocol for row in run([*story, (0, HEADING), (0, "19FFB742#00")], protocols=[]).frames
    }


def test_a_log_without_it_does_not_load_the_database(monkeypatch):
    monkeypatch.delattr(database, "installed")
    assert {row.protocol for row in run([*TRACTOR, *paced(0, bam(0xFF10, bytes(9)))], protocols=[]).frames} == {"j1939"}


def test_the_users_database_and_names_come_first(tmp_path):
    (tmp_path / "a.dbc").write_text(f'VERSION ""\nBO_ {0x89F11205} Compass: 8 E\n SG_ Raw : 8|16@1+ (1,0) [0|0] "" E\n')
    (tmp_path / "a.toml").write_text("[j1939.names]\n16 = 'Port engine'")
    story = [(0, HEADING), *every(0.1, 0, 0.3, rpm(800))]
    tables = run(story, protocols=[], dbc=[tmp_path / "a.dbc"], config=tmp_path / "a.toml")
    assert (tables.values("Raw"), tables.values("heading"), tables.nodes[-1].name) == ([10000], [], "Port engine")


@pytest.mark.parametrize(
    ("pattern", "place"), [("*candump*", (58.2162238, 22.3944883)), ("*scx20*", (18.0950697, 178.031972))]
)
def test_real_boats(corpus, pattern, place):
    result = busscope.analyze(*(corpus / "traffic" / "nmea2000").glob(pattern))
    signals = result.signals
    assert set(result.frames.protocol) == {"nmea2000"}
    assert [signals[signals.signal == name].value.iloc[0] for name in ("latitude", "longitude")] == pytest.approx(place)
