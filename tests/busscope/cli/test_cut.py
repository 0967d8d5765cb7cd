import asammdf
import can
import pytest

import busscope

FRAMES = """\
(1741079700.250000) can0 123#1122 R
(1741079700.251001) can1 18FEF100#0102030405060708 T
(1741079700.252000) can0 00000123# R
(1741079700.253000) can0 321#R3 R
(1741079700.254000) can1 456##3000102030405060708090A0B R
(1741079700.255000) can0 20000088#0000040A00000000
(1741079761.256000) can0 123#33 R
"""
KEPT = ["time", "kind", "id", "extended", "fd", "brs", "esi", "direction", "dlc", "data"]


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.log").write_text(FRAMES)
    return tmp_path / "in.log"


def facts(message):
    if message.is_error_frame:
        return "error"
    flags = (message.is_extended_id, message.is_remote_frame, message.is_fd, message.bitrate_switch, message.is_rx)
    return message.arbitration_id, bytes(message.data), message.dlc if message.is_remote_frame else None, flags


def read(path):
    with can.LogReader(path) as reader:
        return list(reader)


@pytest.mark.parametrize("ending", ["log", "asc", "blf", "mf4"])
def test_python_can_and_busscope_read_every_kind_of_frame_back(cli, log, ending):
    run = cli("cut", log, "-o", name := f"out.{ending}")
    assert (run.code, run.out) == (0, f"{name}: 7 frames\n")
    assert ("can0 is 1, can1 is 2" in run.err) == (ending != "log")
    original, written = read(log), read(name)
    assert list(map(facts, written)) == list(map(facts, original))
    shift = written[0].timestamp - original[0].timestamp if ending == "asc" else 0  # it reads ASC from zero
    assert [m.timestamp - shift for m in written] == pytest.approx([m.timestamp for m in original], abs=1e-6, rel=0)
    assert busscope.analyze(name).frames[KEPT].equals(busscope.analyze(log).frames[KEPT])


def test_asammdf_decodes_the_mf4_with_a_database(log, tmp_path):
    (tmp_path / "a.dbc").write_text('VERSION ""\nBO_ 291 M: 1 E\n SG_ Level : 0|8@1+ (0.5,0) [0|0] "" E\n')
    busscope.cut(log, "out.mf4", filter="id == 0x123 and not extended")
    with asammdf.MDF("out.mf4") as mdf, mdf.extract_bus_logging({"CAN": [("a.dbc", 0)]}) as decoded:
        assert decoded.get("Level").samples.tolist() == [8.5, 25.5]


@pytest.mark.parametrize("ending", ["log", "asc", "blf", "mf4"])
def test_a_log_with_no_frame_is_still_a_log(log, ending):
    assert busscope.cut(log, f"out.{ending}", around="error").rows == 0
    assert read(f"out.{ending}") == []


def test_what_a_format_cannot_hold_is_noted(log):
    log.write_text(
        "(1.0) can0 123#0102030405060708_C\n# frames_dropped (1.1) can0 3 lost\n(1.2) can0 20000002#0500000000000000\n"
    )
    notes = {ending: " ".join(busscope.cut(log, f"out.{ending}").notes) for ending in ("log", "asc")}
    assert "DLC above 8" in notes["log"] and "dropped frames" in notes["log"] and "details" not in notes["log"]
    assert "lose details (1)" in notes["asc"] and "unknown direction" in notes["asc"] and "DLC" not in notes["asc"]
    assert len(read("out.log")) == 2


def test_bus_off_survives_in_asc(samples, tmp_path):
    busscope.cut(samples / "can_loose_connector.log", tmp_path / "out.asc")
    assert {"bus_error", "error_passive", "bus_off"} <= set(busscope.analyze(tmp_path / "out.asc").events.kind)


@pytest.mark.parametrize("batch_frames", [7, 10_000])
def test_the_frames_around_findings_come_once_each(cli, samples, tmp_path, monkeypatch, batch_frames):
    monkeypatch.setitem(busscope.analysis.Analysis.__init__.__kwdefaults__, "batch_frames", batch_frames)
    log = samples / "ioc002_short_circuit.log"
    options = ("--around", "error", "--before", "500ms", "--after", 1.5, "--filter", "node == 3")
    assert cli("cut", log, "-o", tmp_path / "out.log", *options).code == 0
    whole = busscope.analyze(log, filter="node == 3")
    faults = whole.events[whole.events.severity == "error"].time
    near = [t for t in whole.frames.time if any(-0.5 <= (t - fault).total_seconds() <= 1.5 for fault in faults)]
    assert 0 < len(near) < len(whole.frames) / 2
    assert busscope.analyze(tmp_path / "out.log").frames.time.tolist() == near


def test_a_file_of_decoded_signals_can_be_extracted_but_not_cut(log):
    with asammdf.MDF() as mdf:
        mdf.append(asammdf.Signal([1.0, 2.0], [0.0, 0.1], name="Level"))
        mdf.save("signals.mf4")
    with pytest.raises(busscope.InputError, match="extract"):
        busscope.cut("signals.mf4", "out.log")
    assert busscope.analyze("signals.mf4").extract("Level").Level.tolist() == [1, 2]


def test_a_signal_chooses_frames(samples, tmp_path):
    busscope.cut(samples / "ioc002_short_circuit.log", tmp_path / "out.log", filter="source_current > 4000")
    assert {bytes(message.data[2:4]) for message in read(tmp_path / "out.log")} == {(4200).to_bytes(2, "little")}


def test_serial_frames_go_beside_the_can_log_or_alone_into_it(samples, tmp_path):
    serial = samples / "modbus_healthy.log"
    both = busscope.cut([serial, samples / "ioc002_healthy.log"], tmp_path / "both.blf")
    assert [file.name for file in both.files] == ["both.blf", "both.modbus.txt"]
    assert busscope.cut(serial, tmp_path / "alone.log").files == [tmp_path / "alone.log"]
    for file in (both.files[1], tmp_path / "alone.log"):
        assert busscope.analyze(file).frames[KEPT].equals(busscope.analyze(serial).frames[KEPT])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("-o", "out.trc"), "end the name with"),
        (("-o", "out.log", "--before", 1), "need --around"),
        (("-o", "out.log", "--around", "info"), "warning or error"),
        (("-o", "out.log", "--around", "error", "--after", "-1"), "--after must be a time"),
    ],
)
def test_mistakes_are_named(cli, log, tmp_path, options, words):
    run = cli("cut", log, *options)
    assert (run.code, words in run.err, list(tmp_path.iterdir())) == (2, True, [log])
