"""MDF files that are read through asammdf."""

import subprocess
import sys
from datetime import datetime, timedelta, timezone

import can  # noqa: F401 (before asammdf, or python-can's MF4 classes fail in other tests)

# isort: split
import asammdf
import numpy as np
import pandas as pd
import pytest
from asammdf import Signal
from asammdf.blocks.conversion_utils import from_dict

import busscope

TIMES = np.arange(600) / 100
START = datetime(2024, 5, 1, 12, tzinfo=timezone(timedelta(hours=2)))


def saved(path, *groups, version="4.10", change=None, **options):
    with asammdf.MDF(version=version, **options) as file:
        file.header.start_time = START
        for name, signals in groups:
            file.append(signals, **({"acq_name": name} if version >= "4" else {}))
        if change:
            change(file)
        return file.save(path)


def can_frames(**more):
    types = {"BusChannel": "u1", "ID": "<u4", "IDE": "u1", "DLC": "u1", "DataBytes": "(8,)u1"}
    records = np.zeros(len(TIMES), [(f"CAN_DataFrame.{name}", dtype) for name, dtype in types.items()])
    records["CAN_DataFrame.ID"], records["CAN_DataFrame.DLC"] = 0x123, 2
    records["CAN_DataFrame.DataBytes"][:, 0] = np.arange(len(TIMES)) % 256
    return "CAN", [Signal(records, TIMES, name="CAN_DataFrame", **more)]


def seconds(table):
    return ((table.time - START) / pd.Timedelta(seconds=1)).tolist()


def test_a_time_that_is_not_linear(tmp_path):
    def square(file):
        file.groups[0].channels[0].conversion = from_dict({"P1": 1, "P2": 0, "P3": 0, "P4": 0, "P5": 0, "P6": 2})

    frames = busscope.analyze(saved(tmp_path / "a.mf4", can_frames(), change=square)).frames
    assert seconds(frames) == pytest.approx(TIMES**2 / 2)
    assert frames.data.tolist() == [bytes([n % 256, 0]) for n in range(600)]


def test_records_marked_invalid_are_no_frames(tmp_path):
    result = busscope.analyze(saved(tmp_path / "a.mf4", can_frames(invalidation_bits=np.arange(600) % 3 > 0)))
    assert seconds(result.frames) == pytest.approx(TIMES[::3])
    assert "400 records marked as invalid" in result.summary["logs"][0]["notes"][0]


def test_column_storage(tmp_path):
    path = saved(tmp_path / "a.mf4", can_frames(), version="4.20", column_storage=True)
    assert seconds(busscope.analyze(path).frames) == pytest.approx(TIMES)


def test_what_lies_beside_the_frames_is_named_and_needs_no_asammdf(tmp_path, samples):
    lin = Signal(np.zeros(600, [("LIN_Frame.ID", "u1")]), TIMES, name="LIN_Frame")
    path = saved(tmp_path / "a.mf4", can_frames(), ("LIN", [lin]), ("Engine", [Signal(TIMES, TIMES, name="Rpm")]))
    command = [sys.executable, "-X", "importtime", "-m", "busscope", "analyze", path]
    run = subprocess.run([*command, "--eds", f"5={samples / 'canopen_drive.eds'}"], capture_output=True, text=True)
    assert "passed over LIN traffic and 1 decoded signal ('Rpm')" in run.stdout
    assert "can.io.mf4" in run.stderr and "asammdf.blocks" not in run.stderr


@pytest.mark.parametrize("version", ["3.30", "4.10", "4.20"])
def test_decoded_signals_fill_the_signals_table(tmp_path, monkeypatch, version):
    monkeypatch.setattr("busscope.sources.formats.mf4.general._BUDGET", 1)
    raw = np.arange(600, dtype="u2")
    gears = {"val_0": 0, "text_0": b"Park", "val_1": 1, "text_1": b"Drive"}
    engine = [Signal(raw, TIMES, name="Rpm", unit="rpm", conversion={"a": 0.5, "b": 100.0})]
    body = [Signal((raw[:4] % 2).astype("u1"), TIMES[:4] + 0.005, name="Gear", conversion=gears)]
    body += [Signal(np.array([b"ok", b"hot", b"ok", b"ok"]), TIMES[:4] + 0.005, name="Text", encoding="latin-1")]
    columns = {"column_storage": True} if version == "4.20" else {}
    path = saved(tmp_path / "a.mf4", ("Engine", engine), ("Body", body), version=version, **columns)
    result = busscope.analyze(path)
    rpm, gear, text = (result.signals[result.signals.signal == name] for name in ("Rpm", "Gear", "Text"))
    assert (rpm.value.tolist(), set(rpm.unit)) == ((100 + raw / 2).tolist(), {"rpm"})
    assert seconds(rpm) == pytest.approx(TIMES)
    assert (gear.value.tolist(), gear.label.tolist()) == ([0, 1, 0, 1], ["Park", "Drive"] * 2)
    assert (text.value.isna().all(), text.label.tolist()) == (True, ["ok", "hot", "ok", "ok"])
    assert result.signals.time.is_monotonic_increasing and result.events.empty


def test_invalid_values_mixed_conversions_arrays_and_wide_records(tmp_path):
    times, raw = TIMES[:3], np.array([4, 255, 6], "u1")
    signals = [
        Signal(raw, times, name="Oil", invalidation_bits=np.array([False, False, True])),
        Signal(raw, times, name="Fuel", conversion={"val_0": 255, "text_0": b"SNA", "default_addr": {"a": 2, "b": 0}}),
        Signal(np.zeros((3, 4), "u1"), times, name="Bytes"),
        *(Signal(times + n, times, name=f"s{n}") for n in range(150)),
    ]
    result = busscope.analyze(saved(tmp_path / "a.mf4", ("Tank", signals)))
    found = dict(iter(result.signals.groupby("signal", observed=True)))
    assert (found["Oil"].value.tolist(), found["Fuel"].value.tolist()) == ([4, 255], [8, 255, 12])
    assert found["Fuel"].label.dropna().tolist() == ["SNA"]
    assert all(found[f"s{n}"].value.tolist() == (times + n).tolist() for n in range(150))
    assert set(result.signals.message) == {"Tank"}
    assert "passed over 1 signal" in result.summary["logs"][0]["notes"][0]


def test_a_file_of_signals_that_is_cut_is_an_error_without_a_traceback(tmp_path, cli):
    path = saved(tmp_path / "a.mdf", ("", [Signal(TIMES, TIMES, name="Rpm")]), version="3.30")
    path.write_bytes(path.read_bytes()[:200])
    run = cli("analyze", path)
    assert run.code == 2
    assert "a.mdf" in run.err and "Traceback" not in run.err + run.out
