import gzip
import io
import os
import subprocess
import sys
import zipfile
from types import SimpleNamespace

import pytest

from busscope.errors import ConfigError, InputError
from busscope.registry import READERS, installed
from busscope.sources import BatchBuilder, Reader, ReadOptions
from busscope.sources.io import inputs
from busscope.sources.recording import Recording
from tests.busscope.sources.recordings import NOON, TABULAR, Read, canedge, saved, traffic

FRAMES = traffic(20)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "it is empty"),
        (b"Dear colleague,\nthe log follows.\n", "--format .* --columns .* --protocol"),
        (bytes(range(256)) * 4, "not a log in any known format"),
        (b"\xfd7zXZ\0\0\4", "xz archive; unpack it first"),
        (b'VERSION ""\n\nBO_ 1 A: 8 X\n', "give it with --dbc"),
        (b";$FILEVERSION=1.1\n1) a\n2) b\n", "no frame could be read as trc: line 2"),
    ],
    ids=range(6),
)
def test_unusable_content_is_refused_on_opening(content, cause, tmp_path):
    with pytest.raises(InputError, match=f"field.log: .*{cause}"):
        Recording([saved(tmp_path, content, "field.log")], ReadOptions())


def test_unusable_names_are_refused_on_opening(tmp_path):
    log = saved(tmp_path, canedge(FRAMES))
    cases = {"No such file|cannot find": [tmp_path / "gone"], "folder": [tmp_path], "twice": [log, log], "no log": []}
    for cause, names in cases.items():
        with pytest.raises(InputError, match=cause):
            Recording(names, ReadOptions())


def test_a_file_that_may_not_be_read_is_refused(tmp_path, monkeypatch):
    def deny(*_):
        raise PermissionError(13, "Permission denied")

    log = saved(tmp_path, canedge(FRAMES))
    monkeypatch.setattr(type(log), "open", deny)
    with pytest.raises(InputError, match="log: Permission denied"):
        Read(log)


@pytest.mark.parametrize("form", ["trc/2.1", "busmaster", "csv/canedge"])
def test_a_header_with_no_frames_is_an_empty_recording(form, tmp_path):
    read = Read(saved(tmp_path, TABULAR[form]([])))
    assert (read.times, read.notices) == ([], [])


def test_format_overrules_the_content(tmp_path):
    log = saved(tmp_path, canedge(FRAMES))
    with pytest.raises(InputError, match="no frame could be read as trc"):
        Read(log, format="trc")
    with pytest.raises(ConfigError, match=r"unknown format 'nope'; the formats are .*csv"):
        Read(log, format="nope")


def test_progress_rises_to_one(tmp_path):
    log = saved(tmp_path, canedge(traffic(1) * 40_000))
    with Recording([log], ReadOptions(batch_frames=5000)) as recording:
        shares = [recording.progress() for _ in recording]
        assert shares == sorted(shares) and 0 < shares[0] < recording.progress() == 1


def in_zip(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("a", data)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, in_zip])
def test_standard_input(pack, monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(pack(canedge(FRAMES).encode()))))
    assert Read("-").sent == FRAMES


@pytest.mark.parametrize("form", ["csv", "candump"])
def test_a_slow_pipe_flows_while_it_is_still_open(form, monkeypatch):
    def row(n):
        return f"{n}.0;1;123;0;0;0;0;0;0;\n" if form == "csv" else f"({n}.000000) can0 123#\n"

    monkeypatch.setattr(inputs, "_HEAD_PAUSES", 1)
    out, into = os.pipe()
    with open(out, "rb") as reader, open(into, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=reader))
        writer.write(((canedge([]) if form == "csv" else "") + row(1)).encode())
        with Recording(["-"], ReadOptions()) as recording:
            batches = iter(recording)
            assert next(batches).time.tolist() == [10**9]
            writer.write(row(2).encode())
            assert next(batches).time.tolist() == [2 * 10**9]
            assert recording.progress() is None
            writer.close()
            assert not list(batches)


class Counting(Reader):
    """A third party's format: a frame for each digit, up to one that it cannot stand."""

    name = title = "counting"

    @classmethod
    def recognise(cls, log):
        return log.head.startswith(b"COUNT")

    def read(self):
        self.frames = BatchBuilder(self.log.name, 2)
        self.log.end = NOON
        for digit in self.log.as_file().read_text()[5:]:
            self.frames.add(0, self.frames.channel("c"), int(digit), b"")
            if self.frames.full:
                yield self.frames.take()
        yield self.frames.take()


class Broken(Reader):
    name = title = "broken"


@pytest.fixture
def third_party(monkeypatch):
    monkeypatch.setitem(installed(READERS).classes, "counting", Counting)
    monkeypatch.setitem(installed(READERS).classes, "broken", Broken)
    monkeypatch.setitem(installed(READERS).failures, "missing", "ImportError: no such module")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, in_zip])
def test_a_reader_gets_a_real_file_and_may_state_the_end(pack, third_party, tmp_path):
    read = Read(saved(tmp_path, pack(b"COUNT123")), offsets={"c": 1})
    assert (read.ids, read.ends) == ([1, 2, 3], {"c": NOON + 10**9})


def test_a_reader_that_raises_keeps_its_frames_so_far(third_party, tmp_path):
    read = Read(saved(tmp_path, "COUNT123x4"))
    assert read.ids == [1, 2, 3]
    assert read.damage[0].summary.startswith("after frame 3: the counting reader failed (ValueError")
    with pytest.raises(InputError, match="the counting reader failed"):
        Read(saved(tmp_path, "COUNTx"))


def test_a_broken_reader_costs_only_itself(third_party, tmp_path):
    log = saved(tmp_path, canedge(FRAMES))
    assert Read(log).sent == FRAMES
    with pytest.raises(ConfigError, match="failed to load: ImportError"):
        Read(log, format="missing")
    with pytest.raises(InputError, match="the reader broken is broken"):
        Read(saved(tmp_path, "hello"))


def test_the_reader_in_the_manual_works(samples, tmp_path, monkeypatch):
    page = (samples.parent / "docs" / "authors" / "reader.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    monkeypatch.setitem(installed(READERS).classes, "acme", names["AcmeReader"])
    read = Read(saved(tmp_path, "ACME\n1.5 123 AABB\nnonsense\n"))
    assert (read.times, read.ids, read.data, len(read.damage)) == ([1_500_000_000], [0x123], [b"\xaa\xbb"], 1)


@pytest.mark.parametrize(("line", "alone"), [("(1.000000) can0 123#11", True), ("1.0,123,1,11", False)])
def test_a_log_that_is_what_its_ending_says_loads_no_other_reader(tmp_path, line, alone):
    (log := tmp_path / "a.log").write_text("time,id,dlc,data\n" + f"{line}\n" * 50)
    code = "import busscope, sys\nprint(busscope.analyze(sys.argv[1]).summary['frames'], '.trc' in str([*sys.modules]))"
    run = subprocess.run([sys.executable, "-c", code, log], capture_output=True, check=True, text=True)
    assert run.stdout.split() == ["50", str(not alone)]
