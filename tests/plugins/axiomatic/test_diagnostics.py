import pytest

from busscope.dissect.testing import every
from tests.plugins.axiomatic.stories import alive, j1587, outcomes, read, statuses

CHANNELS = {"j1939": "can0", "canopen": "can1", "modbus": "rs485", "j1587": "j1708"}
BUSES = [entry for channel in CHANNELS.values() for entry in alive(channel, 12)]
BUSES += [entry for node in (3, 9) for entry in every(1, 0, 12, f"70{node}#05", "can1")]
NO_FAULT, HOT, OIL = (
    "00FF00000000FFFF",
    "04FF6E000003FFFF",
    "04FF64000101FFFF",
)  # SPN 110 FMI 0 three times; SPN 100 FMI 1


def rule(source, target, more=""):
    ends = (f'{{ channel = "{CHANNELS[end[0]]}", protocol = "{end[0]}", {end[1]} }}' for end in (source, target))
    return "[[axiomatic.diagnostics]]\nfrom = {}\nto = {}\n{}\n".format(*ends, more)


def dm1(address, data, start, stop, quiet=NO_FAULT, delay=0.0):
    return [(n + delay, f"18FECA{address:02X}#{data if start <= n < stop else quiet}") for n in range(12)]


def pid_194(time, mid, codes):
    return [(time, j1587(mid, f"C2{len(codes) // 2:02X}{codes}"), "j1708")]


TO_J1587 = rule(("j1939", "node = 0"), ("j1587", "node = 172"))
TO_J1939 = rule(("j1587", "node = 128"), ("j1939", "node = 128"))
ENGINE = BUSES + dm1(0, HOT, 2, 12)


def test_a_dm1_becomes_a_pid_194(check):
    tables = check(TO_J1587, ENGINE + pid_194(2.1, 172, "6EA003") + pid_194(3.1, 172, "6EA003"))
    (row,) = tables.transactions
    assert (tables.events, row.operation, row.latency_ms) == ([], "forward_diagnostic", 100)
    assert row.summary == "SPN 110 FMI 0 from address 0 on can0 forwarded to MID 172 on j1708 as PID 110 FMI 0"


@pytest.mark.parametrize(
    ("codes", "kind", "words"),
    [
        ("", "route_dropped", "did not reach MID 172 on j1708 within 3 s"),
        ("6EA403", "route_mismatch", "PID 110 FMI 4 instead of PID 110 FMI 0"),
        ("6EA009", "route_mismatch", "occurrence count 9 instead of 3"),
    ],
)
def test_a_code_that_is_lost_or_changed(check, codes, kind, words):
    (event,) = check(TO_J1587, ENGINE + pid_194(2.1, 172, codes)).events
    assert event.kind == kind
    assert event.summary.endswith(words)


def test_what_cannot_be_told_is_no_finding(check):
    assert check(TO_J1587, BUSES + dm1(0, HOT, 0, 12)).events == []  # sent before the log began
    assert check(TO_J1587, BUSES + dm1(0, HOT, 2, 3)).events == []  # gone before the next output
    assert check(TO_J1587, BUSES + dm1(0, "04FF10270001FFFF", 2, 12)).events == []  # SPN 10000 is no PID


def test_a_pid_194_becomes_a_dm1_and_must_clear(check):
    story = BUSES + pid_194(0.1, 128, "") + pid_194(1.1, 128, "6EA003") + pid_194(4.1, 128, "6EE003")
    tables = check(TO_J1939, story + dm1(128, HOT, 2, 5))
    assert (tables.events, statuses(tables)) == ([], ["ok"])
    (event,) = check(TO_J1939, story + dm1(128, HOT, 2, 10)).events
    assert (event.kind, event.time, event.end) == ("route_mismatch", 8, 10)
    assert check(TO_J1939 + "sticky = true", story + dm1(128, HOT, 2, 10)).events == []


def test_a_dm1_that_never_lists_an_old_fault(check):
    (event,) = check(TO_J1939, BUSES + pid_194(0.1, 128, "6EA003") + dm1(128, NO_FAULT, 0, 0)).events
    assert (event.kind, event.end) == ("route_dropped", None)


def test_a_code_that_no_rule_forwards_has_leaked(check):
    oil_only = rule(("j1939", "spn = 100"), ("j1587", "node = 172"))
    story = ENGINE + pid_194(2.1, 172, "6EA003")
    assert outcomes(check(oil_only, story)) == [("route_leaked", 1)]
    assert check(oil_only + rule(("j1939", "spn = 110"), ("j1587", "node = 172")), story).events == []


def test_the_outgoing_emcy_of_section_1_17(check):
    project = rule(("j1939", "node = 0, spn = 110"), ("canopen", "node = 9, code = 0x1004, manufacturer = 0x1122"))
    tables = check(project, [*ENGINE, (2.01, "089#0410010022110000", "can1")])
    assert (tables.events, statuses(tables)) == ([], ["ok"])
    assert outcomes(check(project, [*ENGINE, (2.01, "089#0410010011220000", "can1")])) == [("route_mismatch", 1)]
    assert outcomes(check(project, ENGINE)) == [("route_dropped", 1)]


def test_the_received_emcy_of_section_1_17(check):
    project = rule(("canopen", "node = 3, code = 0x1004, register = 1"), ("j1939", "node = 128, spn = 100, fmi = 1"))
    story = [*BUSES, (1.5, "083#0410010000000000", "can1")]
    tables = check(project, story + dm1(128, OIL, 2, 12))
    assert (tables.events, [row.latency_ms for row in tables.transactions]) == ([], [500])
    assert outcomes(check(project, story + dm1(128, OIL, 0, 0))) == [("route_dropped", 1)]
    assert check(project, [*BUSES, (1.5, "083#0410020000000000", "can1"), *dm1(128, OIL, 0, 0)]).events == []


DM1_BLOCK = rule(("j1939", "node = 0"), ("modbus", "node = 21, address = 100, slots = 2"))
EMCY_BLOCK = rule(("canopen", "node = 3"), ("modbus", "node = 21, address = 200, slots = 2"))


def test_table_3_read_from_a_serial_log_alone(check):
    story = read(0, 100, 110, 0, 0, 0x0003, 0xF000, 7, 31, 0x2101) + read(1, 100, 110, 0, 0, 0x0003, 0, 0, 0, 0)
    tables = check(DM1_BLOCK, story)
    second = {row.signal: row.value for row in tables.signals if row.message == "dm1_2"}
    assert second == {"spn": 520192, "fmi": 31, "source": 33, "count": 1}
    assert tables.values("dm1_1_spn_low") == [110, 110]
    assert [(event.summary, event.severity, event.end) for event in tables.events] == [
        ("The converter's DM1 registers list SPN 110 FMI 0 from J1939 address 0", "warning", None),
        ("The converter's DM1 registers list SPN 520192 FMI 31 from J1939 address 33", "warning", 1.01),
    ]


def test_table_4_read_one_register_at_a_time(check):
    words = (0, 0, 0, 0, 0, 0x1004, 1, 0x1122, 0x3344, 3)
    story = [*BUSES, (1, "083#0410010022114433", "can1")]
    tables = check(EMCY_BLOCK, story + [e for n, word in enumerate(words) for e in read(2.02 + n / 50, 200 + n, word)])
    second = {row.signal: row.value for row in tables.signals if row.message == "emcy_2"}
    assert second == {"code": 0x1004, "register": 1, "manufacturer": 0x33441122, "node": 3}
    assert (tables.warnings, statuses(tables)) == ([], ["ok"])


def test_a_block_is_judged_only_when_all_of_it_is_read(check):
    assert check(DM1_BLOCK, ENGINE + read(8.1, 100, 0, 0, 0, 0)).events == []
    assert outcomes(check(DM1_BLOCK, ENGINE + read(8.1, 100, *[0] * 8))) == [("route_dropped", 1)]
    assert statuses(check(DM1_BLOCK, ENGINE + read(8.1, 100, 110, 0, 0, 3))) == ["ok"]


@pytest.mark.parametrize(("lamp", "found"), [("amber", []), ("red", [("route_mismatch", 1)])])
def test_the_lamp_that_goes_with_a_code(check, lamp, found):
    project = rule(("j1587", "node = 128"), ("j1939", f'node = 128, lamp = "{lamp}"'))
    story = BUSES + pid_194(0.1, 128, "") + pid_194(1.1, 128, "6EA003") + dm1(128, HOT, 2, 12)
    assert outcomes(check(project, story, cuts=0)) == found


@pytest.mark.parametrize(
    ("error", "raised", "found"),
    [("communication", (4, 7), ["ok"]), ("communication", (0, 0), ["timeout"]), ("write", (0, 0), [])],
)
def test_a_code_that_a_modbus_error_raises(check, error, raised, found):
    project = rule(("modbus", f'node = 3, error = "{error}"'), ("j1939", "node = 128, spn = 110, fmi = 0"))
    polls = [entry for n in range(12) for entry in read(n + 0.1, 1, 7, unit=3)[: 1 if 2 <= n < 7 else 2]]
    assert statuses(check(project, alive("can0", 12) + polls + dm1(128, HOT, *raised), cuts=0)) == found
