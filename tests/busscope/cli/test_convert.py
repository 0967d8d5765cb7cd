import csv
import errno
import json

import pyarrow.parquet as pq
import pytest

from busscope.analysis import Analysis
from busscope.dissect import Field, Layout
from busscope.output.parquet import ParquetSink
from busscope.output.schemas import SCHEMAS, TABLES
from busscope.registry import DISSECTORS, installed
from tests.busscope.dissect.toy import toy


@pytest.fixture
def log(samples):
    return samples / "ioc002_short_circuit.log"


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_all_six_tables_have_their_schema_even_when_empty(cli, tmp_path):
    (tmp_path / "a.log").write_text("(1.0) can0 123#11\n")
    assert cli("convert", tmp_path / "a.log", "-o", tmp_path / "out").code == 0
    for name in TABLES:
        table = pq.read_table(tmp_path / "out" / f"{name}.parquet")
        assert (table.schema.names, table.num_rows) == (SCHEMAS[name].names, int(name == "frames"))
        assert table.schema.metadata[b"busscope.schema_version"] == b"2"
    printed = cli("analyze", tmp_path / "a.log", "--json").out
    assert json.loads((tmp_path / "out" / "summary.json").read_text("utf-8")) == json.loads(printed)


def test_a_damaged_log_converts_with_a_warning(cli, tmp_path):
    (tmp_path / "a.log").write_text("(1.0) can0 123#11\n(1.1) ca")
    run = cli("convert", tmp_path / "a.log", "-o", tmp_path / "out")
    assert run.code == 0
    assert "log_damaged" in run.err


def test_results_are_replaced_only_with_overwrite_and_other_files_stay(cli, log, tmp_path):
    cli("convert", log, "-o", tmp_path, "--wide")
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    refused = cli("convert", log, "-o", tmp_path)
    assert (refused.code, contents(tmp_path)) == (2, before)
    assert "--overwrite" in refused.err
    assert cli("convert", log, "-o", tmp_path, "--overwrite", "--tables", "frames,events").code == 0
    assert set(contents(tmp_path)) == {"frames.parquet", "events.parquet", "summary.json", "notes.txt"}


@pytest.mark.parametrize(("trouble", "code"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)])
def test_a_full_disk_or_ctrl_c_leaves_things_as_they_were(cli, log, tmp_path, monkeypatch, trouble, code):
    cli("convert", log, "-o", tmp_path / "old")
    before = contents(tmp_path)

    def fail(*_):
        raise trouble

    monkeypatch.setattr(ParquetSink, "write", fail)
    assert cli("convert", log, "-o", tmp_path / "old", "--overwrite").code == code
    assert cli("convert", log, "-o", tmp_path / "new").code == code
    assert contents(tmp_path) == before
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("options", [("--tables", "frames,nope"), ("--to", "xlsx")])
def test_bad_choices_write_nothing(cli, log, tmp_path, options):
    assert cli("convert", log, "-o", tmp_path / "out", *options).code == 2
    assert not (tmp_path / "out").exists()


def test_wide_gives_a_column_per_signal_even_if_it_first_comes_late(cli, log, tmp_path, monkeypatch):
    monkeypatch.setattr("busscope.output.wide._BUFFERED_ROWS", 1)
    monkeypatch.setitem(Analysis.__init__.__kwdefaults__, "batch_frames", 20)
    cli("convert", log, "-o", tmp_path, "--wide")
    assert {path.name for path in (tmp_path / "messages").iterdir()} == {
        "inputs.parquet",
        "set_point.parquet",
        "status.parquet",
    }
    rows = pq.read_table(tmp_path / "messages" / "set_point.parquet").drop_columns("time").to_pylist()
    assert [(row["node"], row["output_1"]) for row in rows if row["output_4"] is not None] == [(3, None)]
    assert len(rows) == log.read_text().count(" 1FE")


def test_hostile_names_stay_inside_the_folder_apart_and_inert(cli, tmp_path, monkeypatch):
    names = ["../../evil", "evil", "EVIL", "CON", "=cmd|' /C calc'!A0"]
    for n, name in enumerate(names):
        fields = [Field("time", byte=0, signed=True, unit="@SUM(A1)", labels={-1: "+1+1"}), Field("=A1", byte=0)]
        plugin = toy(layout=Layout(name, fields), name=f"toy{n}", ids=[0x7A0 + n])
        monkeypatch.setitem(installed(DISSECTORS).classes, plugin.name, plugin)
    (tmp_path / "a.log").write_text("".join(f"(1.{n}) -can0 7A{n}#FF\n" for n in range(5)))
    assert cli("convert", tmp_path / "a.log", "-o", tmp_path / "x" / "out", "--wide", "--to", "csv").code == 0

    files = [path for path in tmp_path.rglob("*.csv") if path.parent.name != "out"]
    assert {path.parent for path in files} == {tmp_path / "x" / "out" / "messages"}
    assert len({path.name.lower() for path in files} - {"con.csv"}) == 5
    for path in tmp_path.rglob("*.csv"):
        header, *rows = csv.reader(path.read_text("utf-8").splitlines())
        assert len(set(header)) == len(header)
        assert {cell for row in (header, *rows) for cell in row if cell.startswith(tuple("=+-@"))} <= {"-1"}
    frame = next(csv.DictReader((tmp_path / "x" / "out" / "frames.csv").read_text().splitlines()))
    assert (frame["time"], frame["data"], frame["channel"]) == ("1970-01-01T00:00:01.000000000Z", "FF", "'-can0")


def test_signals_written_in_pieces_are_the_same(cli, samples, tmp_path, monkeypatch):
    for most in (10**6, 999):
        monkeypatch.setattr("busscope.engine.part.MOST_SIGNALS", most)
        assert cli("convert", samples / "mixed_machine.log", "-o", tmp_path / str(most), "--to", "csv").code == 0
    whole, cut = ((tmp_path / name / "signals.csv").read_bytes() for name in ("1000000", "999"))
    assert whole == cut and whole.count(b"\n") > 30_000
