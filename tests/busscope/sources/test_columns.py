"""Damage and re-saving, for every TRC, BUSMASTER and CSV layout."""

import random

import pytest

from busscope.errors import InputError
from busscope.sources import BatchBuilder, ColumnReader
from busscope.sources.text import columns
from tests.busscope.sources.recordings import TABULAR, Read, Sent, options_for, saved, traffic

every_form = pytest.mark.parametrize("form", TABULAR)


@every_form
def test_a_file_cut_at_any_byte_gives_the_frames_before_the_cut(form, tmp_path):
    frames = [Sent(0, 0x18FEF100, True, b"\x5e"), Sent(20, 0x10C, False, bytes(range(8))), Sent(47, 5, False, b"")]
    write = TABULAR[form]
    whole = write(frames)
    ends = [len(write(frames[:count])) for count in range(len(frames) + 1)]
    for cut in (*range(1, ends[0], 5), *range(max(ends[0] - 2, 1), len(whole))):  # a header holds no frame to lose
        complete = sum(end <= cut for end in ends[1:])
        try:
            read = Read(saved(tmp_path, whole[:cut]), **options_for(form))
        except InputError:
            assert complete == 0, whole[:cut]
            continue
        count = len(read.sent)
        assert read.sent == frames[:count], whole[:cut]
        assert count in (complete, complete + 1)
        remainder = whole[ends[count] : cut].strip()
        assert len(read.damage) == bool(remainder) or not count, whole[:cut]


@every_form
def test_garbage_in_the_middle_is_skipped_located_and_counted(form, tmp_path):
    frames = traffic(40)
    for seed in range(4):
        rng = random.Random(seed)
        lines = TABULAR[form](frames).encode().splitlines(keepends=True)
        at = len(lines) - rng.randrange(1, 38)
        noise = [rng.randbytes(rng.randrange(300)).translate(None, b"\r\n") for _ in range(rng.randrange(1, 5))]
        lines[at:at] = [b"?" + line + b"\n" for line in noise]
        read = Read(saved(tmp_path, b"".join(lines)), **options_for(form))
        assert read.sent == frames
        [damage] = read.damage
        assert damage.summary.startswith(f"line {at + 1}: ")
        assert damage.count == len(noise)


@every_form
def test_mangled_rows_never_cost_another_row(form, tmp_path):
    frames, rng = traffic(200), random.Random(1)
    lines = TABULAR[form](frames).splitlines(keepends=True)
    for at in range(len(lines) - 160, len(lines), 2):
        place = rng.randrange(len(lines[at]) - 2)
        extra = rng.choice(["", " ", ",", ";", '"', "-", "²", "٣", "_", ":", "\0", "e9", "9" * 30, "9" * 5000])
        lines[at] = lines[at][:place] + extra + lines[at][place + rng.randrange(2) :]
    read = Read(saved(tmp_path, "".join(lines)), **options_for(form))
    assert {frame[1:] for frame in frames[:40] + frames[41::2]} <= {frame[1:] for frame in read.sent}
    assert read.damage
    assert not [notice for notice in read.damage if "reader failed" in notice.summary]


@every_form
def test_two_rows_run_together_are_damage(form, tmp_path):
    frames = [frame._replace(data=bytes(range(8))) for frame in traffic(20)]
    lines = TABULAR[form](frames).splitlines(keepends=True)
    lines[-3] = lines[-3].rstrip("\r\n")
    read = Read(saved(tmp_path, "".join(lines)), **options_for(form))
    assert read.sent == frames[:-3] + frames[-1:]
    assert len(read.damage) == 1


RESAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "title in a code page": lambda text: ("Prüfstand 3, Montag\n\n" + text).encode("cp1252"),
    "CR": lambda text: text.replace("\r\n", "\n").replace("\n", "\r"),
    "blank lines": lambda text: text.replace("\n", "\n \n"),
    "lower case": str.lower,
    "upper case": str.upper,
    "joined to itself": lambda text: text + text,
}


@every_form
@pytest.mark.parametrize("change", RESAVED)
def test_a_resaved_file_reads_as_the_clean_one(form, change, tmp_path):
    frames = traffic(40)
    read = Read(saved(tmp_path, RESAVED[change](TABULAR[form](frames))), **options_for(form))
    assert read.sent == frames * (2 if change == "joined to itself" else 1)
    assert not read.damage


@pytest.mark.parametrize("form", ["trc/1.1", "trc/2.1", "busmaster", "csv/canedge", "csv/minimon"])
def test_tabs_and_decimal_commas_read_as_the_clean_file(form, tmp_path):
    frames = traffic(20)
    text = TABULAR[form](frames).replace(".", ",")
    read = Read(saved(tmp_path, text.replace(";", "\t") if "csv" in form else text.replace(" ", "\t")))
    assert read.sent == frames
    assert not read.damage


@pytest.mark.parametrize(
    ("form", "old", "new"),
    [
        *((form, "", "") for form in TABULAR),
        ("busmaster", "SYSTEM", "RELATIVE"),
        ("busmaster", "SYSTEM", "ABSOLUTE"),
        ("busmaster", "12:00:02", "23:59:59"),
        ("csv/canedge", "000;1;", "0001234;2;"),
        ("csv/columns", ",", " "),
    ],
)
def test_rows_read_as_arrays_are_those_read_one_by_one(form, old, new, tmp_path, monkeypatch):
    rng = random.Random(2)
    frames = [frame._replace(id=frame.id % 4) for frame in traffic(250)]
    lines = TABULAR[form](frames).replace(old, new).splitlines(keepends=True) * 2
    for at in rng.sample(range(60, len(lines)), 200):
        place = rng.randrange(len(lines[at]))
        lines[at] = lines[at][:place] + rng.choice(["", *' \t,;.:)"07aF-\0é']) + lines[at][place + rng.randrange(2) :]
    path = saved(tmp_path, "".join(lines))
    monkeypatch.setattr(columns, "SHORTEST_RUN", 10**9)
    one_by_one = Read(path, **options_for(form))
    runs = []
    extend = BatchBuilder.extend
    monkeypatch.setattr(BatchBuilder, "extend", lambda self, run: runs.append(len(run)) or extend(self, run))
    monkeypatch.setattr(ColumnReader, "_block_size", 3000)
    monkeypatch.setattr(columns, "SHORTEST_RUN", 1)
    assert Read(path, batch_frames=50, **options_for(form)).everything() == one_by_one.everything()
    assert sum(runs) > 100 or form == "csv/minimon"
