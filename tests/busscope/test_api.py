import io
import json

import can
import pandas as pd
import pyarrow as pa
import pytest

import busscope
from busscope.output.schemas import TABLES


@pytest.fixture(scope="module")
def log(samples):
    return samples / "ioc002_short_circuit.log"


@pytest.fixture(scope="module")
def result(log):
    return busscope.analyze(log)


def test_dataframes_have_proper_dtypes(result):
    events = result.events
    assert str(events["time"].dtype) == str(events["end"].dtype) == "datetime64[ns, UTC]"
    assert [str(events[name].dtype) for name in ("kind", "node", "cause")] == ["category", "Int32", "Int64"]
    assert set(events[events["severity"] >= "warning"]["kind"]) == {"overload", "power_failure", "protocol_violation"}
    assert set(result.frames["kind"].cat.categories) == {"data", "remote"}


def test_one_message_as_columns(result):
    status = result.message("status", node=3)
    assert list(status.columns[:4]) == ["sink_current", "source_current", "supply_voltage", "temperature"]
    assert status.loc[pd.Timestamp("2025-03-04 09:15:08.304Z"), "source_current"] == 4200
    assert set(result.message("status")["node"]) == {3, 5}
    with pytest.warns(UserWarning, match="node 7"):
        assert result.message("status", node=7).empty
    with pytest.raises(busscope.InputError, match="there are status"):
        result.message("Statuss")


def test_tables_survive_a_round_trip_through_a_folder(result, tmp_path):
    result.to_parquet(tmp_path / "out")
    loaded = busscope.load(tmp_path / "out")
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
    assert loaded.summary == result.summary
    with pytest.raises(busscope.OutputError):
        result.to_parquet(tmp_path / "out")


def test_the_pieces_of_a_stream_add_up_to_the_whole(log, result):
    pieces = list(busscope.stream(log))
    for name in TABLES:
        assert pa.concat_tables(piece.arrow(name) for piece in pieces).to_pylist() == result.arrow(name).to_pylist()


@pytest.mark.parametrize("shape", [list, iter])
def test_python_can_messages_are_a_source(log, result, shape):
    lines = [line for line in log.read_text().splitlines(keepends=True) if not line.startswith("#")]
    messages = list(can.CanutilsLogReader(io.StringIO("".join(lines))))
    assert busscope.analyze(shape(messages)).events["summary"].tolist() == result.events["summary"].tolist()


def test_several_logs_are_one_recording(log, samples):
    other = samples / "can_loose_connector.log"
    total = sum(len(busscope.analyze(one).frames) for one in (log, other))
    assert len(busscope.analyze([log, other]).frames) == len(busscope.analyze(log, str(other)).frames) == total


def test_errors_are_one_family(log, tmp_path):
    for call, kind in (
        (lambda: busscope.analyze(tmp_path / "none.log"), busscope.InputError),
        (lambda: busscope.stream(tmp_path / "none.log"), busscope.InputError),
        (lambda: busscope.analyze(5), busscope.InputError),
        (lambda: busscope.analyze(log, colour="red"), busscope.ConfigError),
        (lambda: busscope.analyze(log).arrow("chairs"), busscope.ConfigError),
        (lambda: busscope.load(tmp_path), busscope.InputError),
    ):
        with pytest.raises(kind):
            call()
        assert issubclass(kind, busscope.BusscopeError)


def test_a_folder_that_is_cut_or_from_the_future_is_refused(result, tmp_path):
    result.to_parquet(tmp_path)
    (tmp_path / "events.parquet").write_bytes((tmp_path / "events.parquet").read_bytes()[:-20])
    with pytest.raises(busscope.InputError, match=r"events\.parquet"):
        busscope.load(tmp_path).arrow("events")
    (tmp_path / "summary.json").write_text(json.dumps({"schema_version": 99}))
    with pytest.raises(busscope.InputError, match="newer"):
        busscope.load(tmp_path)
