"""What earlier releases wrote must open whole. Never regenerate `fixtures/`; add a folder for a new format."""

import json
import re
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

import busscope
from busscope.output.schemas import SCHEMA_VERSION, SCHEMAS, TABLES, VERSION_KEY
from busscope.tui.store.folder import FolderLoader

FIXTURES = Path(__file__).parent / "fixtures"


def test_every_format_has_its_fixture():
    assert {path.name for path in FIXTURES.iterdir() if path.is_dir()} == {f"v{n + 1}" for n in range(SCHEMA_VERSION)}


@pytest.fixture(params=["v1/output", "v1/recording.log", "v2/output", "v2/recording.log"])
def result(request):
    if (path := FIXTURES / request.param).is_dir():
        return busscope.load(path)
    return busscope.analyze(path, config=path.with_name("project.toml"))


def test_each_format_opens_whole(result):
    assert all(result.arrow(name).schema.equals(SCHEMAS[name]) for name in TABLES)
    assert [frame.hex() for frame in result.frames.data] == ["", "", "00006810c05d4701", "", "aa" * 12, "00" * 8, ""]
    assert result.frames.kind.tolist() == ["data", "remote", "data", "data", "data", "error", "remote"]
    assert result.message("status", node=3).source_current.tolist() == [4200]
    assert result.transactions.status.tolist() == ["ok", "timeout"]  # the second needs the recording's end time
    assert set(result.events.kind) == {"restart", "overload", "frames_dropped", "bus_error", "timeout"}
    assert "overload" in set(result.states.state)
    assert result.nodes.name.tolist() == ["Module 3"]
    assert result.summary["frames"] == 7
    assert result.events.incident.notna().all()
    assert result.summary["incidents"][0]["kind"] == "overload" and "decoded" in result.summary["coverage"]


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_the_timeline_opens_each_format(version):
    loader = FolderLoader(FIXTURES / version / "output")
    loader.start()
    loader.wait(60)
    assert loader.error is None
    assert loader.store.snapshot.total == 7
    assert loader.store.snapshot.findings.story.problems[0].lead.kind == "overload"


def as_format_1(events, summary):
    """Take out of a log's files what format 2 added."""
    if events.suffix == ".csv":
        lines = events.read_text("utf-8").splitlines()
        events.write_text("".join(re.sub(r',"[^",]*",[^,]*(,"[^",]*")$', r"\1\n", line) for line in lines), "utf-8")
    else:
        table = pq.read_table(events).drop_columns(["code", "incident"])
        pq.write_table(table.replace_schema_metadata({VERSION_KEY: "1"}), events, row_group_size=2)
    old = json.loads(summary.read_bytes()) | {"schema_version": 1}
    del old["incidents"], old["coverage"]
    for finding in old["findings"]:
        del finding["code"], finding["incident"]
    summary.write_text(json.dumps(old))


def test_the_incidents_of_format_1_follow_from_its_causes(cli, samples, tmp_path):
    cli("convert", samples / "ioc002_short_circuit.log", "-o", tmp_path / "old")
    linked = busscope.load(tmp_path / "old").events.groupby("incident").event.agg(sorted)
    as_format_1(tmp_path / "old" / "events.parquet", tmp_path / "old" / "summary.json")
    busscope.load(tmp_path / "old").to_parquet(tmp_path / "new")
    for result in map(busscope.load, (tmp_path / "old", tmp_path / "new")):
        errors = result.events[result.events.severity == "error"]
        assert errors.groupby("node").incident.nunique().to_dict() == {3: 1, 5: 1} and errors.code.isna().all()
        assert [each["node"] for each in result.summary["incidents"]] == [3, 5]
        assert all(each["events"] == linked[each["event"]] for each in result.summary["incidents"])
        assert (result.summary["schema_version"], result.summary["coverage"]["decoded"]) == (SCHEMA_VERSION, None)


@pytest.mark.parametrize("to", ["parquet", "csv"])
def test_a_dataset_of_format_1_takes_further_logs(cli, samples, tmp_path, to):
    def events():
        return duckdb.sql(f"select event, incident, summary, log from '{out}/events/*.{to}' order by all").fetchall()

    cli("batch", samples / "ioc002_short_circuit.log", "-o", out := tmp_path / "out", "--to", to, "-j", 1)
    before, (summary,) = events(), (out / "summaries").iterdir()
    as_format_1(*(out / "events").iterdir(), summary)
    (out / "batch.json").write_text('{"schema_version": 1}')
    assert cli("batch", samples / "ioc002_healthy.log", "-o", out, "--to", to, "-j", 1).code == 0
    assert [row for row in events() if "short" in row[-1]] == before
    assert len(json.loads(summary.read_bytes())["incidents"]) == 2
    assert json.loads((out / "batch.json").read_bytes()) == {"schema_version": SCHEMA_VERSION}
    (out / "batch.json").write_text('{"schema_version": 99}')
    assert "newer busscope" in cli("batch", samples / "ioc002_healthy.log", "-o", out).err
