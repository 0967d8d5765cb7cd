"""What earlier releases wrote must open whole. Never regenerate `fixtures/`; add a folder for a new format."""

from pathlib import Path

import pytest

import busscope
from busscope.output.schemas import SCHEMA_VERSION, SCHEMAS, TABLES
from busscope.tui.store.folder import FolderLoader

FIXTURES = Path(__file__).parent / "fixtures"


def test_every_format_has_its_fixture():
    assert {path.name for path in FIXTURES.iterdir() if path.is_dir()} == {f"v{n + 1}" for n in range(SCHEMA_VERSION)}


@pytest.fixture(params=["output", "recording"])
def result(request):
    folder = FIXTURES / "v1"
    if request.param == "output":
        return busscope.load(folder / "output")
    return busscope.analyze(folder / "recording.log", config=folder / "project.toml")


def test_format_1_opens_whole(result):
    assert all(result.arrow(name).schema.equals(SCHEMAS[name]) for name in TABLES)
    assert [frame.hex() for frame in result.frames.data] == ["", "", "00006810c05d4701", "", "aa" * 12, "00" * 8, ""]
    assert result.frames.kind.tolist() == ["data", "remote", "data", "data", "data", "error", "remote"]
    assert result.message("status", node=3).source_current.tolist() == [4200]
    assert result.transactions.status.tolist() == ["ok", "timeout"]  # the second needs the recording's end time
    assert set(result.events.kind) == {"restart", "overload", "frames_dropped", "bus_error", "timeout"}
    assert "overload" in set(result.states.state)
    assert result.nodes.name.tolist() == ["Module 3"]
    assert result.summary["frames"] == 7


def test_the_timeline_opens_format_1():
    loader = FolderLoader(FIXTURES / "v1" / "output")
    loader.start()
    loader.wait(60)
    assert loader.error is None
    assert loader.store.snapshot.total == 7
