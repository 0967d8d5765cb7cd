import random
from types import SimpleNamespace

import pytest

from busscope.dissect import MS, Dissector, Field, Layout, Strength, Tracker
from busscope.dissect.testing import every, run
from busscope_plugins.j1939 import J1939
from tests.plugins.j1939.frames import DM1, EEC1, TOOL, bam, paced, request, rts_cts

BUS = [(0, EEC1), (0, "18FEF100#FF0050FFFFFFFFFF")]
TABLE_15 = [  # PGN, signal, byte, size, resolution, offset
    (0xFEF2, "throttle_position", 6, 1, 0.4, 0),
    (0xFEEF, "engine_oil_pressure", 3, 1, 4, 0),
    (0xFEEF, "engine_coolant_pressure", 6, 1, 2, 0),
    (0xFEF6, "boost_pressure", 1, 1, 2, 0),
    (0xFEF6, "intake_manifold_temperature", 2, 1, 1, -40),
    (0xFEF5, "barometric_pressure", 0, 1, 0.5, 0),
    (0xFEEE, "engine_coolant_temperature", 0, 1, 1, -40),
    (0xFEEE, "engine_oil_temperature", 2, 2, 0.03125, -273),
    (0xFEDB, "injector_timing_rail_pressure", 4, 2, 1 / 256, 0),
    (0xFEDB, "injector_metering_rail_pressure", 2, 2, 1 / 256, 0),
    (0xFEF7, "battery_voltage", 4, 2, 0.05, 0),
    (0xFEF2, "fuel_rate", 0, 2, 0.05, 0),
    (0xF004, "engine_speed", 3, 2, 0.125, 0),
    (0xF004, "actual_engine_torque", 2, 1, 1, -125),
    (0xFEE5, "total_engine_hours", 0, 4, 0.05, 0),
    (0xFEE5, "total_engine_revolutions", 4, 4, 1000, 0),
    (0xFEE6, "seconds", 0, 1, 0.25, 0),
    (0xFEE6, "minutes", 1, 1, 1, 0),
    (0xFEE6, "hours", 2, 1, 1, 0),
    (0xFEE6, "day", 4, 1, 0.25, 0),
    (0xFEE6, "month", 3, 1, 1, 0),
    (0xFEE6, "year", 5, 1, 1, 1985),
]


def claimed(story, **options):
    return {frame.id for frame in run(story, cuts=0, **options).frames if frame.protocol == "j1939"}


def test_the_converter_manuals_table():
    story, expected = [], []
    for pgn, signal, byte, size, resolution, offset in TABLE_15:
        raw = 0x12345678 >> 32 - 8 * size
        story.append((0, f"18{pgn:04X}00#" + (b"\xff" * byte + raw.to_bytes(size, "little")).ljust(8, b"\xff").hex()))
        expected.append((signal, pytest.approx(raw * resolution + offset)))
    assert [(row.signal, row.value) for row in run(story).signals] == expected


def test_error_and_not_available_apply_to_each_sample():
    tables = run(paced(0, [f"0CF00400#FFFFFF{raw}FFFFFF" for raw in ("FFFA", "12FE", "00FF", "00FB")]))
    assert [(row.frame, row.value, row.label) for row in tables.signals] == [
        (0, 8031.875, None),
        (1, None, "error"),
        (3, None, "error"),
    ]


def test_unknown_groups_are_claimed_only_in_company():
    others = [(0, "18FF1280#0000000000000000"), (0, "18EF0027#0102")]
    assert claimed(others) == set()
    assert claimed(BUS + others) == {0x0CF00400, 0x18FEF100, 0x18FF1280, 0x18EF0027}


@pytest.mark.parametrize(
    "frame",
    [
        pytest.param("001FFE00#00", id="CCON heartbeat"),
        pytest.param("01F00100#4341000000000000", id="CCON name"),
        pytest.param("00F00100#R", id="CCON query"),
        pytest.param("00010A00#0000000000000000", id="CCON output"),
        pytest.param("1FF3FFFF#01", id="IOC-002"),
        pytest.param("09F80123#0000000000000000", id="NMEA 2000"),
        pytest.param("19FFB742#0000000000000000", id="RV-C"),
        pytest.param("181056F4#0000000000000000", id="GB/T 27930"),
        pytest.param("12345678#01", id="anything"),
    ],
)
def test_other_protocols_on_a_j1939_bus_are_left_alone(frame):
    assert claimed([*BUS, (0, frame)]) == {0x0CF00400, 0x18FEF100}


def test_random_ids_are_not_j1939():
    chance = random.Random(0)
    assert (
        claimed([(n / 100, f"{chance.getrandbits(29):08X}#{chance.randbytes(8).hex()}") for n in range(200)]) == set()
    )


def test_a_cyclic_group_that_stops_is_a_gap_but_commands_and_polled_groups_may_stop():
    story = (
        every(0.02, 0, 6, "18FEF100#FF0050FFFFFFFFFF")
        + every(0.05, 0, 3, EEC1)
        + every(0.02, 0, 3, "0C000003#F1803E7DFFFFFFFF")
    )
    story += every(0.1, 0, 3, request(0xFEE5, 0)) + every(0.1, 0.01, 3, "18FEE500#0000000000000000")
    (gap,) = run(story).events
    assert (gap.kind, gap.protocol, gap.node) == ("cycle_gap", "j1939", 0)
    assert gap.summary.startswith("Engine (address 0): EEC1")


class Database(Dissector):
    name, title = "database", "Offers layouts for two PGNs"
    BOOM = Layout("Boom", [Field("angle", byte=0), Field("far", byte=10)])

    def __init__(self, setup):
        super().__init__(setup)
        boom = SimpleNamespace(layout=self.BOOM, period=200 * MS, j1939=True)
        setup.offer(
            "j1939.layouts", lambda channel, can_id: boom if can_id >> 8 & 0x3FFFF in (0xFF10, 0xF004) else None
        )


def test_an_offered_layout_is_evidence_and_beats_the_built_in_one():
    tables = run(
        [(0, "18FF1080#07"), (0, EEC1), *paced(0.01, bam(0xFF10, bytes(range(12)), by=5))], dissectors=[Database]
    )
    assert (tables.values("angle"), tables.values("far"), tables.values("engine_speed")) == ([7, 0xF0, 0], [10], [])


@pytest.mark.parametrize("frames", [["18FF1000#07"], bam(0xFF10, bytes(12))], ids=["single", "transfer"])
def test_a_declared_period_needs_no_learning(frames):
    story = [entry for start in (0, 0.2, 0.4, 2, 2.2) for entry in paced(start, frames)]
    (gap,) = run(story, dissectors=[Database]).events
    assert (gap.kind, gap.node, gap.time, gap.end, gap.details["learned"]) == ("cycle_gap", 0, 1.1, 2, False)


def test_the_topics_carry_every_whole_message():
    heard = {"j1939.message": [], "j1939.dm1": []}

    class Listener(Dissector):
        name, title, scope = "listener", "Listens", "channel"

        def track(self, context):
            tracker = Tracker(context)
            for topic, payloads in heard.items():
                tracker.subscribe(topic, payloads.append)
            return tracker

    frames = [EEC1, *["18FECA00#04FF64000102FFFF"] * 2, *rts_cts(0xEF00, bytes(9))]
    run(paced(0, frames), dissectors=[Listener], cuts=0)
    assert [(m.key, m.node, m.peer, len(m.data), m.details["priority"]) for m in heard["j1939.message"]] == [
        (0xF004, 0, 255, 8, 3),
        (DM1, 0, 255, 8, 6),
        (DM1, 0, 255, 8, 6),
        (0xEF00, 0, TOOL, 9, 7),
    ]
    assert [m.details for m in heard["j1939.dm1"]] == [{"dtcs": [(100, 1, 2)], "lamps": 4}] * 2


def test_a_known_senders_new_group_needs_no_more_evidence():
    strengths = {}

    class Spy(J1939):
        def claim(self, evidence):
            for bid in super().claim(evidence):
                strengths[bid.seen.id] = bid.strength
                yield bid

    new = [f"{can_id:08X}#FFFFFFFFFFFFFFFF" for can_id in (0x18FEEE00, 0x18FECA00, 0x18FD7C00, 0x18FF0100)]
    run(list(enumerate([EEC1, *new])), protocols=[], dissectors=[Spy])
    assert [can_id for can_id, strength in strengths.items() if strength < Strength.CERTAIN] == [0x18FF0100]
