import json
import os
import subprocess
import sys

import pytest


def test_the_verdict_comes_first_then_findings_with_their_causes(cli, samples):
    lines = cli("analyze", samples / "can_loose_connector.log").out.splitlines()
    assert lines[0] == "1 error"
    lead = lines.index("Problems") + 1
    assert "The bus was silent" in lines[lead]
    assert [line.split()[0] for line in lines[lead + 1 : lead + 5]] == ["cause:", "cause:", "cause:", "also:"]
    assert "and 5 more cycle_gap" in lines[lead + 4]
    assert lines.index("Not understood") > lead


def test_repeats_are_folded_and_the_report_stays_on_one_screen(cli, tmp_path):
    log = tmp_path / "a.log"
    log.write_text("".join(f"({5 * n}.0) can0 1FD{n % 8}FFFF#R\n" for n in range(801)))
    out = cli("analyze", log).out
    assert len(out.splitlines()) < 30
    assert "Poll of module 0's status got no answer  [×100 until 3960.100 s; 7 more like it, on nodes 0, 1, 2," in out


@pytest.mark.parametrize(
    ("log", "threshold", "code"),
    [
        ("ioc002_healthy.log", "warning", 0),
        ("ioc002_short_circuit.log", "warning", 1),
        ("ioc002_short_circuit.log", "error", 1),
    ],
)
def test_fail_on(cli, samples, log, threshold, code):
    assert cli("analyze", samples / log, "--fail-on", threshold).code == code
    assert cli("analyze", samples / log).code == 0


def test_the_json_has_latencies_periods_and_load(cli, samples):
    (polls,) = json.loads(cli("analyze", samples / "ioc002_healthy.log", "--json").out)["transactions"]
    assert (polls["statuses"], polls["latency_ms"]["median"]) == ({"ok": 80}, 1.2)
    for options, known in (((), False), (("--bitrate", 125000), True)):
        summary = json.loads(cli("analyze", samples / "can_loose_connector.log", "--json", *options).out)
        health = summary["channels"][0]["reports"]["can"]
        assert (health["load"] is not None) == known
    assert health["cyclic_ids"][0] == {"id": 0xA0, "extended": False, "period_ms": 50, "jitter_ms": 0}


@pytest.mark.parametrize("command", ["analyze", "dump"])
@pytest.mark.parametrize("content", [None, b"", b"Dear diary,\nnothing happened today.\n"])
def test_unusable_input_is_exit_2_with_the_file_named(cli, tmp_path, command, content):
    if content is not None:
        (tmp_path / "a.log").write_bytes(content)
    run = cli(command, tmp_path / "a.log")
    assert (run.code, run.out) == (2, "")
    assert "a.log" in run.err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--protocol", "profibus"), "profibus"),
        (("--format", "docx"), "unknown format"),
        (("--tz", "Mars/Olympus"), "time zone"),
        (("--eds", "drive.eds"), "NODE=FILE"),
        (("--bitrate", "0"), "positive"),
        (("--filter", "node =="), "^"),
        (("--config", "nowhere.toml"), "nowhere.toml"),
    ],
)
def test_bad_options_are_exit_2(cli, samples, options, words):
    run = cli("analyze", samples / "ioc002_healthy.log", *options)
    assert run.code == 2
    assert words in run.err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[channels.can0]\nbitrat = 5", "channels.can0.bitrat: unknown key; did you mean 'bitrate'?"),
        ("[channels.can0]\nbitrate = 'fast'", "channels.can0.bitrate: must be a whole number"),
        ("[channels.can0]\nprotocols = ['x']", "channels.can0.protocols: must be one of"),
        ("[ioc02]\n", "did you mean 'ioc002'?"),
        ("channels = 5", "channels: must be a table"),
        ("\n[channels", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_project_file_is_named(cli, samples, tmp_path, text, words):
    (tmp_path / "p.toml").write_text(text)
    run = cli("analyze", samples / "ioc002_healthy.log", "--config", tmp_path / "p.toml")
    assert run.code == 2
    assert "p.toml" in run.err
    assert words in run.err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_project_file_saved_on_windows(cli, samples, tmp_path, encoding):
    (tmp_path / "p.toml").write_text("[channels.can0]\nbitrate = 125000\n", encoding, newline="\r\n")
    assert "of 125 kbit/s" in cli("analyze", samples / "ioc002_healthy.log", "--config", tmp_path / "p.toml").out


@pytest.mark.parametrize("command", ["analyze", "dump"])
def test_text_from_a_log_cannot_drive_the_terminal(cli, tmp_path, command):
    (tmp_path / "a.log").write_text("(1.0) [red]\u202e 123#00\n", "utf-8")
    (tmp_path / "a\x1b.dbc").write_text('VERSION ""\nBO_ 291 M: 1 E\n SG_ S : 0|8@1+ (1,0) [0|0] "\x1b[2J" E\n')
    out = cli(command, tmp_path / "a.log", "--dbc", tmp_path / "a\x1b.dbc").out
    assert "[red]\\u202e" in out and "\\x1b" in out
    assert "\x1b" not in out


def test_dump_gives_one_decoded_line_per_frame(cli, samples):
    log = samples / "ioc002_healthy.log"
    lines = cli("dump", log).out.splitlines()
    assert len(lines) == len(log.read_text().splitlines()) - 1
    assert "ioc002  node 3  status  sink_current=40 mA" in lines[3]
    row = json.loads(cli("dump", log, "--json", "--filter", "frame == 3").out)
    assert (row["id"], row["time_ns"], row["signals"][1]["value"]) == (0x1FD3FFFF, 1741079700031200000, 900)


def test_a_closed_pipe_ends_quietly(samples):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "busscope", "dump", samples / "ioc002_short_circuit.log"]
    run = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (run.returncode, run.stderr) == (0, b"")


def test_protocols_lists_plugins_and_describes_one(cli):
    assert "EETS IOC-002" in cli("protocols").out
    out = cli("protocols", "ioc002").out
    assert all(word in out for word in ("power_failure", "answer_timeout_ms", "supply_voltage", "mV"))
    assert cli("protocols", "profibus").code == 2
