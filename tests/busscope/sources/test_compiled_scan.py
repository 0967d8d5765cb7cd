"""Properties that hold for candump and ASC alike."""

import codecs
import csv
import random
import re
import zlib
from datetime import datetime
from functools import partial
from itertools import accumulate
from pathlib import Path
from types import SimpleNamespace

import pytest

from busscope import compiled
from busscope.batch import Flag, Kind
from busscope.sources import Log, ReadOptions
from busscope.sources.formats.asc import AscReader
from busscope.sources.formats.candump import CandumpReader
from busscope.sources.text import compiled_scan
from tests.busscope.sources import text_logs
from tests.busscope.sources.text_logs import ASC_HEADER, START, Reading, Row, asc_line, clean, random_rows

FORMS = {
    "log": (CandumpReader, "", text_logs.log_line),
    "screen": (CandumpReader, "", text_logs.screen_line),
    "asc": (AscReader, ASC_HEADER, asc_line),
    "asc-tails": (AscReader, ASC_HEADER, partial(asc_line, tail=True)),
    "asc-decimal": (AscReader, ASC_HEADER.replace("hex", "dec"), partial(asc_line, decimal=True)),
}
ODD_LINES = {
    CandumpReader: [
        "",
        "# a remark",
        "\tcontroller-problem{rx-error-warning}",
        "DROPCOUNT: dropped 2 CAN frames on '1' socket (total drops 2)",
        "(1.5) 1 20000088#0000040A00000000",
        "(1.5) 1 123#1122334455667788_E",
        "(1.5) 1 123#R8",
        "(1.5) newcomer 0123#11.22",
        " (2023-11-14 22:13:20.250000)  1  123   [2]  41 27   'A''",
        " (1.5)  2  20000004   [8]  00 20 00 00 00 00 80 00   ERRORFRAME",
        "  1  123   [1]  11",
        "1 123#11",
    ],
    AscReader: [
        "",
        "// a remark",
        "base dec timestamps relative",
        "base hex timestamps absolute",
        "date Wed Nov 15 10:00:00 2023",
        "0.5 CAN 1 Status:chip status error passive - TxErr: 132 RxErr: 0",
        "0.5 CAN 1 Status:chip status error active - TxErr: 2 RxErr: 0",
        "0.5 CAN 1 Status:chip status busoff",
        "0.5 1 Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%",
        "0.5 SV: 2 0 1 ::Rig::Pump = 1",
        "0.5 L1 2d Tx 2 00 f0 checksum = 70",
        "-0.5 3 100 Rx d 0",
        "0.5 1 100 TxRq d 1 11",
        "0.5 1 OverloadFrame",
        "0.5 1 ErrorFrame",
        "0.5 1 ErrorFrame ECC: 10100010",
        "0.5 2 ErrorFrame Flags = 0xe CodeExt = 0x20a2 Code = 0x82 ID = 0 DLC = 0 Position = 5",
        "0.5 CANFD 1 Rx ErrorFrame Stuff Error fffe 82 20aa Data 99 44 1 0 1 1 00",
        "0.5 CANFD 1 100 Rx 1 0 d 2 2 11 22 Length = 1",
        "0.5 CANFD 1 Rx 100 0 0 1 1 11 1 2 200000 4 5 6 7 8",
        "0.5 CANFD 1 Rx 100 0 0 0 0 1 2 200010 4 5 6 7 8",
        "0.5 1 EEC1 Rx d 1 11",
        "0.5 1 Lamp Rx d 1 11 Length = 1 BitCount = 2 ID = 16",
        "0.5 1 18FEF100 Rx d 12 01 02 03 04 05 06 07 08 09 10 11 12",
        "0.5 1 100 Rx d 9 01 02 03 04 05 06 07 08 09 10 11 12",
        "0.5 1 100 Rx d 12 01 02 03 04 05 06 07 08",
    ],
}
IDS = {"EEC1": (0xCF00400, True)}
each_form = pytest.mark.parametrize("form", FORMS)


def story(form, count, seed=1):
    reader, header, write = FORMS[form]
    rows = list(random_rows(random.Random(seed), count, ["1", "2"]))
    return reader, header, [write(row) for row in rows], rows


def mutate(rng, line):
    at, words = rng.randrange(len(line)), line.split(" ")
    junk = rng.choice([*"0189aFxRTrd #.,;()[]'\"_-\t\r\0\x1b\xa0\x85", "", "99999999999999999999", "Rx ", " 11"])
    words[rng.randrange(len(words))] = rng.choice([*words, junk])
    return rng.choice([line[:at] + junk + line[at + 1 :], line[:at] + junk + line[at:], line[:at], " ".join(words)])


def outcome(reading):
    return reading.rows, reading.dlcs, reading.notices, reading.batch.channels, reading.log.notes


def line_by_line(monkeypatch, reader, content):
    with monkeypatch.context() as patch:
        patch.setattr(reader, "_scan", reader._parse_each)
        return Reading(reader, content, ids=IDS)


PLAIN_LINES = {
    "log": (CandumpReader, "", "({time}) {channel} {id:03X}#{tight}"),
    "log, extended": (CandumpReader, "", "({time}) {channel} {long:08x}#{tight} T"),
    "screen": (CandumpReader, "", " ({time})  {channel}  RX - -  {long:08X}   [{size}]  {loose}"),
    "asc": (AscReader, ASC_HEADER, "{time:>14} {channel}  {id:<8X} Rx   d {size} {loose}"),
    "asc with a tail": (
        AscReader,
        ASC_HEADER,
        "{time} {channel}  {long:X}x  Tx   d {size} {loose}  Length = 2{id:04} BitCount = 119 ID = {long}x",
    ),
}


def compare_patterns(monkeypatch, form, seed, spoiled=0.1):
    """Gives the number of frames."""
    rng, (reader, header, template), lines = random.Random(seed), PLAIN_LINES[form], []
    for n in range(900):
        data = rng.randbytes(rng.choice([2, 8]))
        values = {"time": f"{9.5 + n / 900:.6f}", "channel": rng.choice("12" if n > 300 else "1"), "size": len(data)}
        values |= {"id": rng.randrange(0x100, 0x800), "long": rng.randrange(0xA000000, 0xF000000)}
        line = template.format(**values, tight=data.hex(), loose=data.hex(" ").upper())
        if rng.random() < spoiled:  # mostly so that the line keeps its length
            at = rng.randrange(len(line))
            changed = line[:at] + rng.choice("0189aFGx #.\t\x03\x1a") + line[at + 1 :]
            line = rng.choice([changed, changed, changed, mutate(rng, line), rng.choice(ODD_LINES[reader])])
        lines.append(line + "\n")
    content = header + "".join(lines).replace("\n", rng.choice(["\n", "\r\n"]))
    with monkeypatch.context() as patch:
        patch.setattr(compiled, "THRESHOLD", rng.choice([0, 1 << 40]))
        patch.setattr(compiled.Loop, "__call__", lambda *_: None)  # still being compiled
        fast = Reading(reader, content, ids=IDS, batch_frames=rng.choice([7, 1000]))
    if spoiled:
        assert outcome(fast) == outcome(line_by_line(monkeypatch, reader, content))
    return len(fast.rows)


@pytest.mark.parametrize("form", PLAIN_LINES)
@pytest.mark.parametrize("seed", range(2))
def test_patterns_and_the_general_parser_agree_on_lines_that_nearly_fit(monkeypatch, form, seed):
    compare_patterns(monkeypatch, form, seed)


@pytest.mark.parametrize("form", PLAIN_LINES)
def test_patterns_take_plain_lines_until_the_scan_is_compiled(monkeypatch, parsed, form):
    assert compare_patterns(monkeypatch, form, 0, spoiled=0) == 900
    assert len(parsed) < 150


def compare_parsers(monkeypatch, form, seed):
    rng = random.Random(seed)
    reader, header, lines, _ = story(form, 600, seed)
    lines = [rng.choice(ODD_LINES[reader]) + "\n" if rng.random() < 0.3 else line for line in lines]
    if reader is CandumpReader and seed % 3:  # no times, or deltas
        stamps = [lambda _: "", lambda _: f"(000.{rng.randrange(999999):06})"]
        lines = [re.sub(r"\(1[\d.]+\)", stamps[seed % 3 - 1], line) for line in lines]
    lines = [mutate(rng, line[:-1] or " ") + "\n" if rng.random() < 0.4 else line for line in lines]
    content = header + "".join(lines).replace("\n", rng.choice(["\n", "\r\n"]))
    general = line_by_line(monkeypatch, reader, content)
    with monkeypatch.context() as patch:
        patch.setattr(compiled, "THRESHOLD", 0)
        patch.setattr(compiled_scan.CompiledReader, "_block_size", rng.choice([500, 1 << 20]))
        fast = Reading(reader, content, ids=IDS, batch_frames=rng.choice([7, 1000]))
    assert len(general.rows) > 50 and general.damage
    assert outcome(fast) == outcome(general)
    assert not any(row[length:].any() for row, length in zip(fast.batch.data, fast.batch.length, strict=True))


@each_form
@pytest.mark.parametrize("seed", range(3))
def test_the_fast_and_general_parsers_agree_on_odd_and_mutated_lines(monkeypatch, form, seed):
    compare_parsers(monkeypatch, form, seed)


@pytest.fixture
def parsed(monkeypatch):
    """The lines that reach a general parser."""
    lines = []
    for reader in (CandumpReader, AscReader):

        def parse(self, line, cut, general=reader.parse):
            lines.append(line)
            general(self, line, cut)

        monkeypatch.setattr(reader, "parse", parse)
    return lines


@each_form
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_scan_takes_common_lines_and_fills_batches(monkeypatch, parsed, form, line_end):
    monkeypatch.setattr(compiled, "THRESHOLD", 0)
    reader, header, lines, rows = story(form, 1000)
    reading = clean(reader, (header + "".join(lines)).replace("\n", line_end), batch_frames=400)
    assert reading.rows == rows
    assert [len(batch) for batch in reading.batches] == [400, 400, 200]
    assert len(parsed) < 25


def test_an_error_storm_and_named_messages_stay_in_the_scan(monkeypatch, parsed):
    monkeypatch.setattr(compiled, "THRESHOLD", 0)
    turn = (
        "0.5 1 ErrorFrame\tFlags = 0xe\tCodeExt = 0x20a2\tCode = 0x82\tID = {0}\tDLC = 0\tPosition = {0}\n"
        "0.5 CAN 1 Status:chip status error active - TxErr: 0 RxErr: {0}\n"
        "0.5 1 EEC1 Rx d 0\n0.5 1 Lamp Rx d 0 Length = 1 BitCount = 2 ID = 16\n0.5 SV: 1 0 0 a = {0}\n"
    )
    reading = clean(AscReader, ASC_HEADER + "".join(map(turn.format, range(100))), ids=IDS)
    assert [row.id for row in reading.rows] == [0x88, 0xCF00400, 16] * 100
    assert len(parsed) < 10


def test_a_words_meaning_is_not_carried_into_another_base(monkeypatch):
    monkeypatch.setattr(compiled, "THRESHOLD", 0)
    lines = "0.5 1 4096 Rx d 0\n0.5 1 EEC1 Rx d 0\n" * 2
    reading = Reading(AscReader, f"base hex\n{lines}base dec\n{lines}0.5 1 _EC1 Rx d 0\n", ids=IDS)
    assert [row.id for row in reading.rows] == [0x4096, 0xCF00400] * 2 + [4096, 0xCF00400] * 2


def test_frames_are_passed_on_when_a_pipe_pauses():
    arriving = [b"(1.0) can0 123#11\n(2.0) ca", b"n0 123#22\n", b""]
    pipe = SimpleNamespace(read=lambda size: arriving.pop(0))
    batches = CandumpReader(Log("-", arriving[0], pipe, ReadOptions(), None, Path)).read()
    assert (len(next(batches)), len(arriving)) == (1, 2)
    assert next(batches).data[0, 0] == 0x22


def test_more_words_than_the_scan_can_remember(monkeypatch):
    monkeypatch.setattr(compiled, "THRESHOLD", 0)
    ids = range(0x18000000, 0x18000000 + compiled_scan.WORD_SLOTS + 10)
    reading = clean(AscReader, ASC_HEADER + "".join(f"0.5 1 {n:X} Rx d 0\n" for n in ids))
    assert reading.batch.id.tolist() == list(ids)


def test_a_stream_of_unknown_size_is_scanned_once_it_proves_large(monkeypatch, parsed):
    monkeypatch.setattr(compiled, "THRESHOLD", 10_000)
    monkeypatch.setattr(CandumpReader, "_pattern", lambda *_: None)
    monkeypatch.setattr(compiled_scan.CompiledReader, "_block_size", 1000)
    reader, _, lines, rows = story("log", 1000)
    assert clean(reader, "".join(lines), sized=False).rows == rows
    assert 100 < len(parsed) < 250


@each_form
def test_a_file_cut_at_any_byte_gives_the_frames_before_the_cut(form):
    reader, header, write = FORMS[form]
    shapes = [(1, 0, Kind.DATA), (8, Flag.EXTENDED, Kind.DATA), (0, 0, Kind.REMOTE), (0, 0, Kind.DATA)]
    shapes += [(12, Flag.FD, Kind.DATA), (3, 0, Kind.DATA)]
    rows = [
        Row(START + n * 1000, "1", 0x120 + n, bytes(range(99, 99 + size)), Flag.RX | flags, kind)
        for n, (size, flags, kind) in enumerate(shapes)
    ]
    lines = list(map(write, rows))
    content = header + "".join(lines)
    ends = list(accumulate(map(len, lines), initial=len(header)))
    for cut in range(ends[1], len(content)):
        whole = sum(end <= cut for end in ends) - 1
        reading = Reading(reader, content[:cut], batch_frames=16)
        assert reading.rows in (rows[:whole], rows[: whole + 1]), content[:cut]
        lost = len(reading.rows) == whole and content[ends[whole] : cut].strip()
        assert [count for _, count in reading.damage] == ([1] if lost else []), content[:cut]


@each_form
@pytest.mark.parametrize("seed", range(3))
def test_garbage_in_the_middle_is_skipped_located_and_counted(form, seed):
    rng = random.Random(seed)
    reader, header, lines, rows = story(form, 20, seed)
    at = rng.randrange(1, 20)
    garbage = b"".join(b"\x01" + re.sub(rb"[\r\n]", b"", rng.randbytes(300)) + b"\n" for _ in range(4))
    reading = Reading(reader, (header + "".join(lines[:at])).encode() + garbage + "".join(lines[at:]).encode())
    assert reading.rows == rows
    [(summary, count)] = reading.damage
    assert summary.startswith(f"line {len(header.splitlines()) + at + 1}: ") and summary.isprintable() and count == 4


RESAVED = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "title in a code page": lambda text: ("Prüfstand 3, Öldruck fällt\n\n" + text).encode("cp1252"),
    "CR": lambda text: text.replace("\n", "\r"),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n"),
    "lower case": str.lower,
    "upper case": str.upper,
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines": lambda text: text.replace("\n", " \n\n"),
    "semicolons and decimal commas": lambda text: re.sub(" +", ";", text).replace(".", ","),
}


@each_form
@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("threshold", [0, 1 << 30])
def test_a_resaved_file_reads_like_the_clean_one(monkeypatch, form, change, threshold):
    monkeypatch.setattr(compiled, "THRESHOLD", threshold)
    reader, header, lines, rows = story(form, 20)
    assert clean(reader, RESAVED[change](header + "".join(lines)), batch_frames=64).rows == rows


@pytest.mark.parametrize(("reader", "suffix", "channel"), [(CandumpReader, "log", "can0"), (AscReader, "asc", "1")])
def test_what_python_can_writes_is_read_back(tmp_path, reader, suffix, channel):
    import can

    rows = [row._replace(time=row.time + 5_000_000) for row in random_rows(random.Random(3), 200, [channel])]
    rows.insert(0, Row(START + 5_000_000, channel, 1, b"", Flag.RX))
    marks = {"is_extended_id": Flag.EXTENDED, "is_fd": Flag.FD, "is_rx": Flag.RX}
    marks |= {"bitrate_switch": Flag.BRS, "error_state_indicator": Flag.ESI}
    with can.Logger(tmp_path / f"a.{suffix}") as writer:
        for row in rows:
            flags = {name: bool(row.flags & flag) for name, flag in marks.items()}
            remote = row.kind == Kind.REMOTE
            writer(can.Message(row.time / 1e9, row.id, is_remote_frame=remote, channel=0, data=row.data, **flags))
    host_zone = datetime.fromtimestamp(START // 10**9).astimezone().tzinfo
    assert clean(reader, (tmp_path / f"a.{suffix}").read_bytes(), zone=host_zone).rows == rows


def test_the_scan_gives_the_listed_frames_of_real_logs(monkeypatch, corpus):
    """The corpus's own check reads them with the general parser."""
    monkeypatch.setattr(compiled, "THRESHOLD", 0)
    with (corpus / "formats.tsv").open(encoding="utf-8") as listing:
        entries = list(csv.DictReader(listing, delimiter="\t", quoting=csv.QUOTE_NONE))
    entries = [e for e in entries if e["file"].endswith(".asc") or (e["file"].endswith(".log") and e["digest"])]
    entries.append({"file": "traffic/j1939/ip332+j1939+my20.asc", "frames": "18479", "digest": ""})
    assert len(entries) > 10
    for entry in entries:
        reader = AscReader if entry["file"].endswith(".asc") else CandumpReader
        rows = clean(reader, (corpus / entry["file"]).read_bytes()).rows
        texts = [f"{row.id:X}#{row.data.hex().upper()}" for row in rows if row.kind == Kind.DATA]
        digest = sum(zlib.crc32(text.encode()) for text in texts) % 2**32
        assert (len(rows), f"{digest:08x}") == (int(entry["frames"]), entry["digest"] or f"{digest:08x}"), entry["file"]
