"""busscope removes or replaces only what it wrote, never an input, and only once the replacement is complete."""

import errno
import io
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import can
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import busscope
from busscope.cli import main
from busscope.output.folder import FolderWriter
from tests.busscope.safety.helpers import LOG, OTHER_LOG, contents

V1 = Path(__file__).parents[2] / "fixtures" / "v1"
TRIP = "timestamp,arbitration_id,extended,remote,error,dlc,data\n1.0,0x123,0,0,0,2,ESI=\n1.1,0x123,0,0,0,2,M0Q=\n"
REPLAY = ("live", "--speed", 0, "--replay")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("busscope.fleet.workers.on_cores", lambda jobs, _: (job.run() for job in jobs))
    Path("a.log").write_text(LOG)
    Path("b.log").write_text(OTHER_LOG)


def put(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def refused(cli, *arguments):
    before = contents()
    run = cli(*arguments)
    assert (run.code, contents()) == (2, before)
    return run.err


def test_a_log_in_messages_and_the_users_tables_survive_a_conversion(cli):
    put("D/messages/trip.csv", TRIP)
    for name in ("D/messages/other.csv", "D/events.csv", "D/.partial-notes/a.txt"):
        put(name)
    pq.write_table(pa.table({"a": [1]}), "D/messages/mine.parquet")
    before = contents()
    for _ in range(2):
        assert cli("convert", "D/messages/trip.csv", "-o", "D", "--overwrite", "--wide").code == 0
    assert before.items() <= contents().items()
    assert len(busscope.load("D").frames) == 2


@pytest.mark.parametrize("name", ["events.csv", "summary.json", "messages/status.csv", "messages", "nodes.csv/a"])
def test_a_users_file_under_a_name_that_is_needed_is_refused(cli, name):
    put(f"D/{name}")
    error = refused(cli, "convert", "a.log", "-o", "D", "--overwrite", "--wide", "--to", "csv")
    assert str(Path("D", name.removesuffix("/a"))) in error
    with pytest.raises(busscope.OutputError):
        busscope.analyze("a.log").to_csv("D", wide=True, overwrite=True)
    assert Path("D", name).read_text() == "mine"


@pytest.mark.parametrize(("form", "other"), [("csv", "parquet"), ("parquet", "csv")])
def test_a_copy_or_an_export_beside_the_results_is_not_one_of_them(cli, form, other):
    cli("convert", "a.log", "-o", "D", "--wide", "--to", form)
    cli("convert", "a.log", "-o", "E", "--to", other)
    shutil.copy(f"D/messages/status.{form}", f"D/messages/status_monday.{form}")
    shutil.copy(f"E/frames.{other}", "D")
    assert cli("convert", "b.log", "-o", "D", "--overwrite", "--tables", "events").code == 0
    assert set(contents("D")) == {"summary.json", "events.parquet", f"messages/status_monday.{form}", f"frames.{other}"}


def test_a_folder_of_the_first_release_is_known_as_ours(cli):
    shutil.copytree(V1 / "output", "D")
    assert cli("convert", "a.log", "-o", "D", "--overwrite", "--to", "csv", "--tables", "events").code == 0
    assert set(contents("D")) == {"summary.json", "events.csv"}


def test_what_a_killed_run_of_the_first_release_left_does_not_block_the_folder(cli):
    put("D/.partial-0badf00d/frames.parquet")
    assert cli("convert", "a.log", "-o", "D").code == 0


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_our_own_file_is_safe_while_it_is_an_input_under_any_name(cli, link):
    cli("convert", "a.log", "-o", "D", "--to", "csv")
    cli(*REPLAY, "a.log", "--record", "r.log")
    names = {name: f"link-{Path(name).name}" if link else name for name in ("D/frames.csv", "r.log")}
    for name, other in names.items() if link else ():
        link(Path(name).absolute(), other)
    columns = "_,_,_,_,_,_,_,_,_,_,id,data,_,_,_"
    convert = ("convert", names["D/frames.csv"], "--columns", columns, "-o", "D", "--overwrite")
    assert "input" in refused(cli, *convert, "--to", "csv")
    refused(cli, *REPLAY, names["r.log"], "--record", "r.log", "--overwrite")
    refused(cli, *REPLAY, "r.log", "--record", names["r.log"], "--overwrite")
    with pytest.raises(busscope.OutputError, match="input"):
        busscope.analyze(names["D/frames.csv"], columns=columns).to_csv("D", overwrite=True)
    assert cli(*convert).code == 0
    assert [name for name in contents("D") if name.endswith(".csv")] == ["frames.csv"]


@pytest.mark.parametrize("name", ["x.log", "x.asc", "x.blf", "x.mf4", "x.csv", "x.parquet"])
def test_cut_and_extract_replace_only_their_own_file_and_only_when_told(cli, name):
    command = ("extract", "--signal", "temperature") if name in ("x.csv", "x.parquet") else ("cut",)
    put(name, TRIP)
    assert "never replaced" in refused(cli, *command, "a.log", "-o", name, "--overwrite")
    Path(name).unlink()
    assert cli(*command, "a.log", "-o", name).code == 0
    assert "pass --overwrite" in refused(cli, *command, "b.log", "-o", name)
    if command == ("cut",):
        assert "input" in refused(cli, "cut", name, "-o", name, "--overwrite")
    before = contents()
    assert cli(*command, "b.log", "-o", name, "--overwrite").code == 0
    assert {each for each, data in contents().items() if before[each] != data} == {name}


def test_a_loaded_folder_is_an_input():
    shutil.copytree(V1 / "output", "D")
    with pytest.raises(busscope.OutputError, match="input"):
        busscope.load("D").to_csv("D", overwrite=True)
    assert contents("D") == contents(V1 / "output")


def test_a_page_replaces_only_a_page_of_ours(cli):
    put("x.html", LOG)
    put("mine.html", "<!doctype html>\n<html>mine</html>")
    assert "input" in refused(cli, "analyze", "x.html", "--html", "x.html")
    assert "mine.html" in refused(cli, "analyze", "a.log", "--html", "mine.html")
    os.symlink("page.html", "latest.html")
    for log in ("a.log", "b.log"):
        assert cli("analyze", log, "--html", "latest.html").code == 0
        assert log in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize("url", [False, True])
@pytest.mark.parametrize("name", ["batch.json", "fleet.parquet"])
def test_batch_leaves_a_users_file_of_its_own_names(cli, name, url):
    put(f"D/{name}", '{"schema_version": 1, "jobs": []}')
    for more in ((), ("--overwrite",)):
        assert name in refused(cli, "batch", "a.log", "-o", Path("D").absolute().as_uri() if url else "D", *more)


def test_batch_keeps_a_logs_results_until_new_ones_are_complete(cli):
    put("D/fleet.csv")
    put("D/.partial/notes.txt")
    assert cli("batch", "a.log", "-o", "D", "--overwrite").code == 0
    before = contents("D")
    put("a.log", "no longer a log")
    assert cli("batch", "a.log", "-o", "D").code == 1
    assert {name for name, data in contents("D").items() if before[name] != data} == {"fleet.parquet"}
    assert contents("D").keys() == before.keys() > {"fleet.csv", ".partial/notes.txt"}


@pytest.mark.parametrize("name", ["r.log", "r.asc", "r.blf"])
def test_a_failed_start_leaves_the_earlier_recording_and_no_stub(cli, monkeypatch, name):
    def unplugged(*_, **__):
        raise can.CanInitializationError("no adapter")

    monkeypatch.setattr("can.interfaces.virtual.VirtualBus.__init__", unplugged)
    failing = ("live", "-i", "virtual", "-c", "x", "--record", f"new/{name}")
    assert "no adapter" in refused(cli, *failing)
    assert not Path("new").exists()
    assert cli(*REPLAY, "a.log", "--record", f"new/{name}").code == 0
    assert "no adapter" in refused(cli, *failing, "--overwrite")
    assert "--overwrite" in refused(cli, *REPLAY, "b.log", "--record", f"new/{name}")
    assert cli(*REPLAY, "b.log", "--record", f"new/{name}", "--overwrite").code == 0
    assert (list(contents("new")), len(busscope.analyze(f"new/{name}").frames)) == ([name], OTHER_LOG.count("\n"))


def test_a_recording_replaces_a_recording_or_a_stub_but_no_other_log(cli):
    assert "b.log" in refused(cli, *REPLAY, "a.log", "--record", "b.log", "--overwrite")
    shutil.copy(V1 / "recording.log", "r.log")
    assert cli(*REPLAY, "a.log", "--record", "r.log", "--overwrite").code == 0
    put("stub.log", "# busscope recording\n")
    assert cli(*REPLAY, "a.log", "--record", "stub.log").code == 0


def test_a_second_run_is_refused_and_a_killed_one_blocks_nothing(cli):
    code = "from busscope.cli import main; main('live -i virtual -c x -o D --record r.log --duration 60'.split())"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as capture:
        try:
            assert any(line.startswith("Listening") for line in capture.stderr)
            for command in (("convert", "a.log", "-o", "D"), ("batch", "a.log", "-o", "D")):
                assert "another busscope run" in refused(cli, *command, "--overwrite")
            assert "another busscope run" in refused(cli, *REPLAY, "a.log", "--record", "r.log", "--overwrite")
        finally:
            capture.kill()
    assert cli("convert", "a.log", "-o", "D").code == 0
    assert cli(*REPLAY, "a.log", "--record", "r.log", "--overwrite").code == 0
    assert not list(Path().rglob(".*"))


def test_the_first_run_ends_whole_after_a_second_was_refused():
    result = busscope.analyze("a.log")
    with FolderWriter(Path("D")) as writer:
        writer.add_table("frames", result.arrow("frames"))
        with pytest.raises(busscope.OutputError, match="another busscope run"):
            result.to_parquet("D", overwrite=True)
        writer.finish(result.summary)
    assert len(busscope.load("D").frames) == LOG.count("\n")


@pytest.fixture
def open_in_excel(monkeypatch):
    """As on Windows, the file can be neither moved, replaced nor removed."""

    def hold(name):
        def guarded(real):
            def call(*paths, **more):
                if any(os.path.abspath(path) == os.path.abspath(name) for path in paths):
                    raise PermissionError(errno.EACCES, "The file is being used by another process")
                return real(*paths, **more)

            return call

        for operation in ("replace", "rename", "unlink"):
            monkeypatch.setattr(os, operation, guarded(getattr(os, operation)))

    return hold


def test_a_locked_table_is_named_and_the_old_set_stays_whole(cli, open_in_excel):
    cli("convert", "a.log", "-o", "D", "--to", "csv")
    open_in_excel("D/nodes.csv")
    assert "nodes.csv" in refused(cli, "convert", "b.log", "-o", "D", "--to", "csv", "--overwrite")


def test_the_tables_of_a_capture_are_kept_even_then(cli, open_in_excel):
    cli("convert", "a.log", "-o", "D")
    before = contents("D")
    open_in_excel("D/nodes.parquet")
    run = cli("live", "-i", "virtual", "-c", "x", "--duration", 0.1, "-o", "D", "--overwrite")
    assert (run.code, "nodes.parquet" in run.err, "rescued-1" in run.err) == (2, True, True)
    assert before.items() <= contents("D").items()
    assert busscope.load("D/rescued-1").summary["logs"][0]["format"] == "live"


@pytest.mark.parametrize("command", [(*REPLAY, "a.log", "-o", "D"), ("dump", "a.log"), ("analyze", "a.log")])
def test_a_pipe_closed_as_on_windows_is_no_failure(monkeypatch, command):
    class Closed(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

    with Closed(Path("pipe").open("wb")) as pipe, pytest.raises(SystemExit) as stop:
        monkeypatch.setattr(sys, "stdout", pipe)
        main([str(word) for word in command])
        sys.exit(0)
    assert not stop.value.code
    assert "D" not in command or len(busscope.load("D").frames)


def test_no_result_is_made_in_a_private_folder(cli, monkeypatch):
    """On Windows, a file from a folder made with mode 0o700 keeps that folder's access list."""
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode)))
    assert cli("batch", "a.log", "-o", "D").code == cli("convert", "a.log", "-o", "E", "--wide").code == 0
    assert set(modes) == {0o777}


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="the zone cannot be set")
@pytest.mark.parametrize("name", ["r.asc", "r.blf"])
def test_a_recording_reads_back_at_its_own_time_in_any_zone(cli, monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "EST5")
        time.tzset()
        code = cli(*REPLAY, "a.log", "--record", name).code
    time.tzset()
    assert (code, busscope.analyze(name).frames.time.tolist()) == (0, busscope.analyze("a.log").frames.time.tolist())
