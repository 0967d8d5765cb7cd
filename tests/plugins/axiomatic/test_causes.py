"""Why a converter fails, also in a log that begins after it did."""

import pytest

import busscope
from busscope.dissect.testing import every, run
from sample_logs.stories import START, candump
from sample_logs.stories.axiomatic import PROJECT, SERIAL_CLOCK, can_ports, serial_port
from tests.plugins.axiomatic.stories import modbus, read

BRIDGE = "".join(
    f'[[axiomatic.routes]]\nfrom = "{one}"\nto = "{other}"\nroute_all = true\n'
    for one, other in (("can0", "can1"), ("can1", "can0"))
)
PORTS = "".join(f'[[axiomatic.ports]]\nchannel = "can{n}"\nprotocol = "j1939"\nnode = {128 + n}\n' for n in (0, 1))
CLAIMS = [(2.95, f"18EEFF8{n}#010203040506078{n}", f"can{n}") for n in (0, 1)]
ENGINE, BODY = ("0CF00400", "can0", "can1"), ("18FF5021", "can1", "can0")


@pytest.fixture
def analyse(tmp_path):
    def alarms(project, story, cuts=0):
        (path := tmp_path / "project.toml").write_text(project, "utf-8")
        return {event.code: event for event in run(story, config=path, cuts=cuts).warnings}

    return alarms


def bridged(off=(0, 0), ways=(ENGINE, BODY)):
    story = []
    for way in (ENGINE, BODY):
        for n in range(40):
            story.append((n / 10, frame := f"{way[0]}#{n:02X}7D8C401F00F07D", way[1]))
            if not (way in ways and off[0] <= n / 10 < off[1]):
                story.append((n / 10 + 0.002, frame, way[2]))
    return story


@pytest.mark.parametrize("ports", [PORTS, ""])
def test_a_power_cycle_is_one_incident(analyse, ports):
    found = analyse(ports + BRIDGE, bridged(off=(2, 3)) + CLAIMS, cuts=int(not ports))
    restart = found["axiomatic.restarted"]
    assert (restart.node, restart.time, restart.end, restart.details["inferred"]) == (128, 2, 3.002, True)
    assert len({event.incident for event in found.values()}) == 1


def test_a_converter_that_was_dead_before_the_log_began(analyse):
    found = analyse(PORTS + BRIDGE, bridged(off=(0, 9)))
    assert (found["axiomatic.standstill"].end, found["axiomatic.frame_dropped"].cause) == (
        None,
        found["axiomatic.standstill"].event,
    )


def test_one_route_that_fails_is_not_the_converters_death(analyse):
    found = analyse(PORTS + BRIDGE, bridged(off=(2, 3), ways=[ENGINE]) + CLAIMS)
    assert [(code, event.node) for code, event in found.items() if "axiomatic" in code] == [
        ("axiomatic.frame_dropped", 129)
    ]


def test_its_own_dm1_need_not_be_forwarded(analyse):
    def dm1(address, channel):
        return every(1, 0.0005, 4, f"18FECA{address}#00FF00000000FFFF", channel)

    story = bridged() + dm1("80", "can0") + dm1("81", "can1")
    assert analyse(BRIDGE, story) == {}
    assert analyse(BRIDGE, bridged() + dm1("00", "can0"))["axiomatic.frame_dropped"].severity == "error"
    own_output = analyse(BRIDGE, story + every(1, 0.5, 4, "18FF0180#00"))["axiomatic.frame_dropped"]
    assert (own_output.severity, own_output.summary[-21:]) == ("warning", "list it under `ports`")


SERVER = """
[[axiomatic.ports]]
channel = "rs485"
protocol = "modbus"
node = 21
[[axiomatic.signals]]
from = { channel = "can0", protocol = "j1939", pgn = 0xF004 }
to = { channel = "rs485", protocol = "modbus", address = 1 }
"""


@pytest.mark.parametrize(("until", "explained"), [(1, True), (3, False)])
def test_exceptions_point_to_a_can_bus_that_fell_silent(analyse, until, explained):
    story = every(0.05, 0, until, "0CF00400#0A7D8C401F00F07D") + read(0.7, 1, 10)
    for time in (1.5, 2):
        story += [read(time, 1, 0)[0], (time + 0.01, modbus("158304"), "rs485")]
    found = analyse(SERVER, story, cuts=1)
    assert "check its CAN side" in found["modbus.exception"].summary
    assert (found["modbus.exception"].cause is not None, "axiomatic.can_side_lost" in found) == (explained, explained)


@pytest.mark.parametrize("start", [0.3 + 1.03 * n for n in range(10)])
def test_the_sample_gives_its_faults_wherever_the_log_begins(tmp_path, start):
    """The coolant register is wrong all along, and a frame is lost at 4.205 s."""
    frames = [entry for entry in can_ports(10, dropped=(4.205,)) if entry[0] >= start]
    lines = [
        line for line in serial_port(10, 1).splitlines()[1:] if float(line.split()[0]) >= START + SERIAL_CLOCK + start
    ]
    for name, text in {
        "can.log": candump(frames),
        "rs485.txt": "\n".join(lines) + "\n",
        "project.toml": PROJECT,
    }.items():
        (tmp_path / name).write_text(text, "utf-8")
    result = busscope.analyze(tmp_path / "can.log", tmp_path / "rs485.txt", config=tmp_path / "project.toml")
    codes = set(result.arrow("events")["code"].to_pylist())
    assert ("axiomatic.frame_dropped" in codes) == (start < 4.2)
    if start < 8:
        assert "axiomatic.value_wrong" in codes
    else:
        assert "axiomatic.value_wrong" in codes or "Coolant temperature" in str(result.summary["notes"])
