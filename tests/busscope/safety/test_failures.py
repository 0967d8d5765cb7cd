"""Every writing command, in a folder of foreign files, with a failure or a kill at each of its file operations.

BUSSCOPE_SEED chooses other files and other failures.
"""

import errno
import io
import math
import os
import random
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import pyarrow.parquet as pq
import pytest
import typer

import busscope
from busscope.cli.app import build_app
from busscope.cli.view import open_loader
from busscope.options import Options
from busscope.output.staging import Staging, recover
from busscope.tui.export import Export
from busscope.tui.store.selection import Selector
from tests.busscope.safety.helpers import LOG, OTHER_LOG, contents

SEED = int(os.environ.get("BUSSCOPE_SEED", 12))
FOREIGN = (
    *("notes.txt", "messages/trip.csv", "messages/a.parquet", "frames/mine.parquet", "summaries/a.json", "fleet.csv"),
    *(
        ".partial/a",
        ".partial-notes/a",
        "r.log.earlier",
        "r-0002.log",
        "r-0001.can.txt",
        "index.html",
        "old/summary.json",
    ),
)


def export(log):
    """It never replaces a file, so each log gets a name of its own."""
    text = Path(log).read_text()
    Export(selected(text), "frames", 0, 1 << 62, [], Path("D", f"{len(text)}.asc")).write()


@cache
def selected(_text):
    loader = open_loader(["in.log"], Options())
    loader.start()
    loader.wait()
    return Selector(None).select(loader.store.snapshot, math.inf)


COMMANDS = {
    "convert": "convert {} -o D --overwrite --wide --tables events",
    "batch": "batch {} -o D --overwrite --tables events",
    "html": "analyze {} --html D/page.html",
    "compare": "compare {0} {0} --html D/page.html",
    "live": "live --replay {} --speed 0 -o D --overwrite",
    "record": "live --replay {} --speed 0 --record D/r.log --overwrite",
    "record blf": "live --replay {} --speed 0 --record D/r.blf --overwrite",
    "rotate": "live --replay {} --speed 0 --record D/r.log --rotate 1h --keep 1 --overwrite",
    "trigger": "live --replay {} --speed 0 --record D/r.asc --trigger dlc==8 --keep 1 --overwrite",
    "cut": "cut {} -o D/cut.log --overwrite",
    "extract": "extract {} --signal temperature -o D/table.csv --overwrite",
    "export": export,
    "to_csv": lambda log: analysed(Path(log).read_text()).to_csv("D", overwrite=True),
}


@cache
def parser(wanted):
    return typer.main.get_command(build_app(wanted))


@cache
def analysed(_text):
    return busscope.analyze("in.log")


class Disk:
    """Calls `before` ahead of each operation that changes a file or a folder."""

    def __init__(self, patch):
        self.before = None
        for name in ("replace", "rename", "unlink", "rmdir", "mkdir", "fsync"):
            patch.setattr(os, name, self._watched(getattr(os, name)))
        patch.setattr(pq.ParquetWriter, "write_table", self._watched(pq.ParquetWriter.write_table))
        real_open, real_os_open, disk = io.open, os.open, self

        class File(io.FileIO):
            def write(self, data):
                disk._step()
                return super().write(data)

        def opening(path, mode="r", *rest, **more):
            if not {"w", "a"} & set(mode) or "opener" in more:  # or a nameless temporary file
                return real_open(path, mode, *rest, **more)
            self._step()
            file = io.BufferedWriter(File(path, mode.replace("b", "")))
            return file if "b" in mode else io.TextIOWrapper(file, "utf-8")

        def os_opening(path, flags, *rest, **more):
            if flags & os.O_CREAT:
                self._step()
            return real_os_open(path, flags, *rest, **more)

        patch.setattr(io, "open", opening)
        patch.setattr(os, "open", os_opening)

    def _watched(self, real):
        def call(*arguments, **more):
            # Making a folder that exists changes nothing.
            if not (real.__name__ == "mkdir" and os.path.isdir(arguments[0])):
                self._step()
            return real(*arguments, **more)

        return call

    def _step(self):
        if self.before:
            self.before()


def failing(at, trouble, lasting):
    state = SimpleNamespace(count=-1)

    def before():
        state.count += 1
        if state.count == at or (lasting and state.count > at):
            raise trouble

    return before


def results(files, foreign):
    return {name: data for name, data in files.items() if name not in foreign and ".busscope-" not in name}


def whole(found, old, new):
    """One of the sets, and nothing of the other. A batch's fleet table may instead tell of the failure."""
    if "fleet.parquet" in old:
        assert pq.read_table(io.BytesIO(found["fleet.parquet"]))["log"].to_pylist() == ["in.log"]
        found, old, new = (each | {"fleet.parquet": b""} for each in (found, old, new))
    # A recording that has not ended has the earlier one beside it.
    aside = {name.partition(".earlier")[0]: data for name, data in found.items() if ".earlier" in name}
    # So has a numbered piece, until it has ended.
    numbered = any("-000" in name for name in old) and any(each.items() <= found.items() for each in (old, new))
    return found in (old, new) or aside == old or numbered


@pytest.mark.parametrize("name", COMMANDS)
def test_every_foreign_file_and_one_whole_set_survive(name, cli, tmp_path, monkeypatch):
    rng = random.Random(f"{SEED} {name}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("busscope.fleet.workers.on_cores", lambda jobs, _: (job.run() for job in jobs))
    monkeypatch.setattr("busscope.cli.app.build_app", parser)
    monkeypatch.setattr("busscope.cli.discard_output", lambda: None)

    def run():
        if isinstance(command := COMMANDS[name], str):
            return cli(*command.format("in.log").split()).code
        with suppress(busscope.OutputError, KeyboardInterrupt):
            command("in.log")
            return 0
        return 2

    def restore(files):
        shutil.rmtree("D", ignore_errors=True)
        for each, (data, changed) in files.items():
            Path("D", each).parent.mkdir(parents=True, exist_ok=True)
            Path("D", each).write_bytes(data)
            os.utime(Path("D", each), ns=(changed, changed))

    def snapshot():
        files = {}
        for each in Path("D").rglob("*"):
            with suppress(OSError):  # a folder, or gone since
                files[each.relative_to("D").as_posix()] = each.read_bytes(), each.stat().st_mtime_ns
        return files

    def check(what):
        if list(Path("D").glob(".busscope-partial*")):  # as the next run begins
            Staging(Path("D"), lambda _: False).close()
            recover(Path("D"))
        found = contents("D")
        assert foreign.items() <= found.items(), what
        assert whole(results(found, foreign), old, new), what
        assert Path("in.log").read_text() == OTHER_LOG

    foreign = {each: rng.randbytes(20) for each in rng.sample(FOREIGN, 8)}
    restore({each: (data, 0) for each, data in foreign.items()})
    Path("in.log").write_text(LOG)
    assert run() == 0
    start, old = snapshot(), results(contents("D"), foreign)
    Path("in.log").write_text(OTHER_LOG)

    disk, kills = Disk(monkeypatch), []
    disk.before = lambda: kills.append(snapshot())
    assert run() == 0
    disk.before = None
    new = results(contents("D"), foreign)
    assert new != old and len(kills) >= 6

    for at, state in enumerate(kills):
        restore(state)
        check(f"killed at operation {at}")
        restore(start)
        troubles = (
            OSError(errno.ENOSPC, "No space left"),
            PermissionError(errno.EACCES, "Denied"),
            KeyboardInterrupt(),
        )
        trouble = rng.choice(troubles)
        disk.before = failing(at, trouble, lasting := isinstance(trouble, OSError) and rng.random() < 0.3)
        code = run()
        disk.before = None
        what = f"{trouble!r} at operation {at}, lasting: {lasting}"
        assert code or new.items() <= contents("D").items(), what
        check(what)
    assert not code or run() == 0 or name == "export"
    assert set(new.values()) <= set(contents("D").values())
