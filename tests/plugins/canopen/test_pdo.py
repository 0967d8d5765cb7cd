from functools import partial

import pytest

from busscope.dissect import ConfigError, Dissector, Tracker, testing
from busscope.dissect.testing import every
from sample_logs.stories.canopen import eds, emergency, heartbeat, read, remap, write

run = partial(testing.run, cuts=1)
ALIVE = heartbeat(5, 0.003, 6)
MAPPED = """
[1800]
ParameterName=TPDO
ObjectType=0x9
[1800sub1]
ParameterName=COB-ID
DataType=7
AccessType=rw
DefaultValue=$NODEID+0x180
[1A00]
ParameterName=Mapping
ObjectType=0x9
[1A00sub0]
ParameterName=Count
DataType=5
AccessType=rw
DefaultValue=1
[1A00sub1]
ParameterName=First
DataType=7
AccessType=rw
DefaultValue=0x60440010
"""


@pytest.fixture
def drive(tmp_path):
    path = tmp_path / "drive.eds"
    path.write_text(eds() + MAPPED)
    return path


def signals(tables):
    return [(s.signal, s.value) for s in tables.signals if "pdo" in s.message]


def changing(period, start, stop):
    return [(time, f"185#{n:04X}") for n, (time, *_) in enumerate(every(period, start, stop, ""))]


def test_a_remap_is_followed_and_lost_at_the_next_boot_unless_saved(drive):
    story = [*ALIVE, (1, "185#FEFF"), *remap(2, 5, 0x1A00, [0x00050008, 0x60410010]), (3, "185#FF3706")]
    story += [(4, "000#8105"), (4.01, "705#00"), (5, "185#010203")]
    tables = run(story, eds={5: drive})
    assert signals(tables) == [("Actual velocity", -2), ("Statusword", 0x637), ("Actual velocity", 0x201)]
    assert [e.summary for e in tables.of_kind("config_changed")] == ["Node 5: TPDO1 on 0x185 now carries Statusword"]
    story += write(3.2, 5, 0x1010, 1, 0x65766173)
    assert signals(run(story, eds={5: drive}))[-1] == ("Statusword", 0x302)
    story += write(3.4, 5, 0x1011, 1, 0x64616F6C)
    assert signals(run(story, eds={5: drive}))[-1] == ("Actual velocity", 0x201)


def test_a_mapping_that_is_only_read_decodes_with_no_eds():
    story = read(0, 5, 0x1600, 0, 2, 1) + read(0.1, 5, 0x1600, 1, 0x62000101) + read(0.2, 5, 0x1600, 2, 0x2000000B)
    assert signals(run([*story, (1, "205#FD07")])) == [("6200:01", 1), ("2000:00", 0x3FE)]


@pytest.mark.parametrize(("cob_id", "can_id"), [(0x123, "123"), (0x386, "386"), (0x20012345, "00012345")])
def test_a_pdo_moves_to_another_id(drive, cob_id, can_id):
    story = [*ALIVE, (1, "185#0100"), *write(2, 5, 0x1800, 1, 0x80000185), *write(2.1, 5, 0x1800, 1, cob_id)]
    tables = run([*story, (3, f"{can_id}#0200")], eds={5: drive})
    assert [(s.node, s.value) for s in tables.signals if s.message == "tpdo1"] == [(5, 1), (5, 2)]


def test_a_listeners_mapping_decodes_a_pdo_but_its_gap_is_the_senders_if_that_is_known():
    story = [*ALIVE, *write(0, 5, 0x1400, 1, 0x186), *remap(0.1, 5, 0x1600, [0x62000108]), *every(0.1, 1, 3, "186#07")]
    for others, subject in (([], "RPDO1 to node 5"), (heartbeat(6, 0, 6), "TPDO1 of node 6")):
        tables = run(story + others, cuts=0)
        assert set(signals(tables)) == {("6200:01", 7)}
        assert [e.details["subject"] for e in tables.warnings] == [subject]


def test_a_pdo_too_short_for_its_mapping_is_reported_once(drive):
    tables = run([*ALIVE, *every(0.5, 0, 6, "185#01"), (3, "000#0105")], eds={5: drive})
    assert ([e.kind for e in tables.events], signals(tables)) == (["malformed"], [])


def test_a_cyclic_pdo_that_stops_unless_the_node_was_told_to():
    story = every(0.05, 0, 3, "185#00")
    assert [(e.kind, e.node) for e in run(ALIVE + story).warnings] == [("cycle_gap", 5)]
    assert run([*heartbeat(5, 0, 3), *story, (3, "000#8005"), *heartbeat(5, 3.01, 6, 0x7F)]).events == []


def test_a_fall_to_pre_operational_excuses_the_nodes_own_pdos_but_not_those_it_missed():
    story = heartbeat(5, 0, 3.5) + heartbeat(5, 3.5, 5, 0x7F) + every(0.05, 0, 3.2, "185#00")
    tables = run(story + every(0.05, 0, 3, "205#00") + every(0.05, 0, 5, "1FF3FFFF#00"))
    assert [(e.summary[:5], e.end) for e in tables.of_kind("cycle_gap")] == [("RPDO1", None)]


def test_a_pdo_that_always_changed_may_stop_unless_it_has_an_event_timer():
    story = ALIVE + changing(0.05, 0.1, 3)
    assert [e.severity for e in run(story).events] == ["info"]
    assert [e.kind for e in run(story + read(0, 5, 0x1800, 5, 50, 2)).warnings] == ["cycle_gap"]


def test_sync_is_the_cause_when_synchronous_pdos_stop_with_it():
    tables = run(heartbeat(5, 0.003, 4, period=0.02) + every(0.02, 0, 3, "080#") + changing(0.02, 0.001, 3))
    sync, pdo = tables.events
    assert (sync.summary[:4], sync.cause, pdo.cause) == ("SYNC", None, sync.event)


def test_a_dcf_states_the_heartbeat_but_an_eds_default_does_not(drive):
    text, story = drive.read_text(), [*heartbeat(1, 0, 3), (0, "705#05")]
    for setting, times in (("DefaultValue=200", []), ("DefaultValue=0\nParameterValue=200", [0.3])):
        drive.write_text(text.replace("DefaultValue=0\n", setting + "\n", 1))
        assert [e.time for e in run(story, eds={5: drive}).events] == times


@pytest.mark.parametrize(("saved", "value", "can_id"), [(9, 0x189, "185"), (5, 0x189, "189"), (9, 0x1C0, "1C0")])
def test_a_dcf_from_another_node_id_keeps_only_the_cob_ids_that_were_chosen(drive, saved, value, can_id):
    text = drive.read_text().replace("+0x180\n", f"+0x180\nParameterValue={value}\n")
    drive.write_text(f"{text}[DeviceComissioning]\nNodeID={saved}\n")
    assert signals(run([(0, "705#05"), (0.1, f"{can_id}#0100")], eds={5: drive})) == [("Actual velocity", 1)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "describes no objects"),
        ("<?xml version='1.0'?>", "line 1"),
        ("[1000]\nParameterName=A\nnonsense\n", "line 3"),
        ("[1000]\nParameterName=A\n[1000]\n", "line 3"),
        ("[1000]\nParameterName=A\nAccessType=ro\n", r"section \[1000\]: it has no DataType"),
        ("[2000]\nParameterName=A\nDataType=word\n", r"section \[2000\]: 'word' is not a number"),
        ("[1018sub1]\nParameterName=A\n", r"section \[1018sub1\]: its object has no section"),
    ],
)
def test_a_bad_eds_is_an_error_that_names_file_and_place(drive, text, words):
    drive.write_text(text + "\n[DeviceInfo]\n")
    with pytest.raises(ConfigError, match=f"drive.eds: .*{words}"):
        run(ALIVE, eds={5: drive})


def test_another_plugin_describes_a_device_and_hears_its_traffic():
    heard = []
    objects = {
        (0x5B50, 0): {"name": "Baud rate", "type": "UNSIGNED8", "labels": {3: "250 kbit/s"}},
        (0x7100, 1): {"name": "Input 1", "type": "INTEGER16", "unit": "V", "scale": 0.01, "signal": "input_1"},
        (0x1800, 1): {"default": 0x40000140, "add_node": True},
        (0x1A00, 0): {"default": 1},
        (0x1A00, 1): {"default": 0x71000110},
    }

    class Acme(Dissector):
        name, title, scope = "acme", "Acme", "channel"

        def __init__(self, setup):
            super().__init__(setup)
            setup.offer("canopen.devices", {"name": "Valve", "identities": [(0x77, 9)], "objects": lambda: objects})

        def track(self, context):
            tracker = Tracker(context)
            for topic in ("sdo", "device_sdo", "emcy", "object", "device"):
                tracker.subscribe(f"canopen.{topic}", lambda p, t=topic: heard.append((t, p.key, p.data, p.details)))
            return tracker

    story = read(0, 5, 0x1018, 2, 9) + write(1, 5, 0x5B50, 0, 3, 1) + [(2, "145#0CFE")] + emergency(3, 5, 0)
    story += read(1.5, 6, 0x2000, 0, 7, 1)
    tables = run(story, dissectors=[Acme], cuts=0)
    assert (signals(tables), tables.nodes[0].name) == ([("input_1", -5)], "Valve")
    assert [e.summary for e in tables.events] == ["Node 5: Baud rate set to 250 kbit/s (5B50:00)"]
    place = {"transmit": True, "pdo": 1, "position": 1, "bits": 16}
    assert heard == [
        ("device", 9, b"", {"device": "Valve"}),
        *((topic, 0x101802, b"\x09\0\0\0", {"write": False, "device": "Valve"}) for topic in ("sdo", "device_sdo")),
        *((topic, 0x5B5000, b"\x03", {"write": True, "device": "Valve"}) for topic in ("sdo", "device_sdo")),
        ("sdo", 0x200000, b"\x07", {"write": False, "device": None}),
        ("object", 0x710001, b"\x0c\xfe", {**place, "device": "Valve"}),
        ("emcy", 0, bytes(8), {"device": "Valve"}),
    ]


def test_the_pause_of_such_a_pdo_lasts_until_its_next_frame():
    tables = run(ALIVE + changing(0.05, 0, 3) + changing(0.05, 4, 5), cuts=2)
    assert [(e.kind, e.severity, e.time, e.end) for e in tables.events] == [("cycle_gap", "info", 3.125, 4)]


def test_so_does_the_pause_of_a_pdo_that_answered_repeated_starts():
    starts, answers = every(0.05, 0.02, 3, "000#0105"), every(0.05, 0.025, 3, "185#0100")
    tables = run(ALIVE + starts + answers + [(4, "185#0200")], cuts=2)
    assert [e.end for e in tables.events if e.code == "canopen.pdo_paused"] == [4]
