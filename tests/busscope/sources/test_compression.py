import gzip
import io
import json
import random
import tracemalloc
import zipfile
import zlib

import pytest
import zstandard

from busscope.errors import InputError
from tests.busscope.sources.recordings import Read, canedge, saved, traffic

FRAMES = [frame._replace(id=frame.id % 16) for frame in traffic(6000)]
TEXT = canedge(FRAMES).encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "two gzips and padding": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]) + bytes(9),
    "zstd": zstandard.compress,
    "two zstds": lambda data: zstandard.compress(data[:999]) + zstandard.compress(data[999:]),
    "zip": lambda data: zipped({"a.csv": data}),
    "stored zip": lambda data: zipped({"a.csv": data}, zipfile.ZIP_STORED),
    "gzip in zip": lambda data: zipped({"a.csv.gz": gzip.compress(data)}),
}


@pytest.mark.parametrize("packer", PACKERS)
def test_a_packed_log_reads_as_the_plain_one(packer, tmp_path):
    read = Read(saved(tmp_path, PACKERS[packer](TEXT)))
    assert (read.sent, read.damage, read.progress) == (FRAMES, [], 1)


@pytest.mark.parametrize("packer", ["gzip", "zstd", "zip", "stored zip"])
def test_a_cut_archive_gives_the_frames_before_the_cut(packer, tmp_path):
    packed, rng = PACKERS[packer](TEXT), random.Random(0)
    for cut in (len(packed) - 1, *(rng.randrange(len(packed) * 2 // 3, len(packed)) for _ in range(2))):
        read = Read(saved(tmp_path, packed[:cut]))
        assert len(read.times) > 2000 and read.sent == FRAMES[: len(read.times)]
        assert len({notice.details["file"] for notice in read.damage}) == 1


def test_a_cut_gzip_gives_all_that_zlib_can_and_one_finding(tmp_path, cli):
    packed = gzip.compress(TEXT)[:5000]
    lines = zlib.decompressobj(31).decompress(packed).count(b"\n")
    path = saved(tmp_path, packed)
    assert len(Read(path).times) in (lines - 1, lines)
    findings = json.loads(cli("analyze", "--json", path).out)["findings"]
    assert [finding["kind"] for finding in findings].count("log_damaged") == 1


def test_corrupt_gzip_data_keeps_all_before_it(tmp_path):
    packer = zlib.compressobj(wbits=31)
    packed = packer.compress(canedge(FRAMES[:100]).encode()) + packer.flush(zlib.Z_FULL_FLUSH) + b"\xff" * 50
    read = Read(saved(tmp_path, packed))
    assert read.sent == FRAMES[:100]
    assert "corrupt" in read.damage[0].summary


def test_a_wrong_zip_checksum_is_reported(tmp_path):
    packed = zipped({"a.csv": canedge(FRAMES[:9])}, zipfile.ZIP_STORED).replace(b"1700049600", b"1700049601", 1)
    read = Read(saved(tmp_path, packed))
    assert len(read.times) == 9
    assert "checksum" in read.damage[0].summary


def test_the_members_of_a_zip_are_one_recording(tmp_path):
    members = {f"logs/{9 - n}.csv": canedge(FRAMES[n * 10 : n * 10 + 10]) for n in reversed(range(7))}
    members |= {"logs/": "", "readme.txt": "From the test rig", "__MACOSX/._0.csv": "\0\5"}
    read = Read(saved(tmp_path, zipped(members)))
    assert (read.sent, read.damage, len(read.logs)) == (FRAMES[:70], [], 7)
    assert "readme.txt: not a log" in read.notes and "MACOSX" not in read.notes


def test_a_zip_cut_in_its_second_member_keeps_the_first(tmp_path):
    packed = zipped({"1.csv": canedge(FRAMES[:10]), "2.csv": canedge(FRAMES[10:20])})
    second = packed.index(b"PK\3\4", 4)
    for cut in range(second, len(packed), 7):
        read = Read(saved(tmp_path, packed[:cut]))
        assert len(read.times) >= 10 and read.sent == FRAMES[: len(read.times)]
        assert len({notice.details["file"] for notice in read.damage}) == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (zipped({}), "archive is empty"),
        (zipped({"a.txt": "hello", "b.txt": "there"}), "a.txt: not a log.*1 other member"),
        (zipped({"a.zip": zipped({"a.csv": TEXT[:500]})}), "inside another archive"),
        (gzip.compress(b""), "empty"),
        (gzip.compress(TEXT)[:12], "cut short"),
    ],
    ids=range(5),
)
def test_an_archive_with_nothing_to_read_is_refused(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        Read(saved(tmp_path, content))


def test_a_gigabyte_of_zeros_is_refused_cheaply(tmp_path):
    path = saved(tmp_path, gzip.compress(bytes(1 << 20)) * 1024)
    tracemalloc.start()
    with pytest.raises(InputError, match="not a log"):
        Read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 << 20
