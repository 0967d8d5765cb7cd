"""What holds for BLF, MF4, pcap and pcapng alike, whatever is done to the file."""

import bisect
import csv
import itertools
import random
import re
import zlib
from contextlib import suppress
from functools import partial

import pytest

from busscope.sources import Batch, InputError, Kind, ReadOptions
from busscope.sources.formats.blf import BlfReader
from busscope.sources.formats.mf4 import Mf4Reader, mixed
from busscope.sources.formats.pcap import PcapReader, packets
from busscope.sources.recording import Recording
from tests.busscope.sources import binary_writers as write
from tests.busscope.sources.binary_reading import read, traffic


def blf_parts(frames, wrap):
    parts = [wrap(write.blf_frame(frame, pad=False)) for frame in frames]
    return [write.blf_file(parts)[:144], *parts]


def pcap_parts(frames):
    return [write.pcap_header(), *(write.pcap_record(frame.time, write.packet(frame)) for frame in frames)]


# A reader, and what makes a header followed by one part for each frame.
PARTED = {
    "blf bare": (BlfReader, partial(blf_parts, wrap=bytes)),
    "blf stored": (BlfReader, partial(blf_parts, wrap=partial(write.blf_container, compress=False, pad=False))),
    "blf zlib": (BlfReader, partial(blf_parts, wrap=partial(write.blf_container, pad=False))),
    "mf4 unsorted": (Mf4Reader, write.mf4_unsorted_parts),
    "mf4 payload first": (Mf4Reader, partial(write.mf4_unsorted_parts, payload_first=True)),
    "pcap": (PcapReader, pcap_parts),
    "pcapng": (PcapReader, write.pcapng_parts),
}
WHOLE = {
    "blf": (BlfReader, write.blf),
    "blf spanning stored": (BlfReader, partial(write.blf, compress=False)),
    **{
        f"mf4 {storage}": (Mf4Reader, partial(write.mf4, storage=storage))
        for storage in ("inline", "listed", "packed", "transposed")
    },
    **{name: (reader, lambda frames, parts=parts: b"".join(parts(frames))) for name, (reader, parts) in PARTED.items()},
}


@pytest.fixture
def run(tmp_path):
    return lambda reader, data, **options: read(
        reader, data, tmp_path / "log" if reader is Mf4Reader else None, **options
    )


@pytest.mark.parametrize("name", WHOLE)
def test_frames_come_back_as_written_in_batches_of_any_size(name, run):
    reader, make = WHOLE[name]
    frames = traffic(300, plain=name == "pcap")
    for size in (16, 100_000):
        result = run(reader, make(frames), batch_frames=size)
        assert (result.frames, result.damage) == (frames, [])
        assert max(map(len, result.batches)) <= 1.5 * size


@pytest.mark.parametrize("name", ["mf4 unsorted", "mf4 payload first", "pcap", "pcapng"])
def test_a_long_file_reads_the_same_compiled_or_not(name, run, monkeypatch):
    reader, make = WHOLE[name]
    frames = traffic(5000, plain=name == "pcap")
    data = make(frames)
    assert run(reader, data, batch_frames=1000).frames == frames
    monkeypatch.setattr(mixed if reader is Mf4Reader else packets, "COMPILE_FROM", 0)
    result = run(reader, data[:-3], batch_frames=1000)
    assert (result.frames, len(result.damage)) == (frames[:-1], 1)


@pytest.mark.parametrize("name", PARTED)
def test_a_cut_keeps_every_frame_before_it(name, run):
    reader, make = PARTED[name]
    frames = traffic(3, seed=1, plain=name == "pcap")
    parts = make(frames)
    data, ends = b"".join(parts), list(itertools.accumulate(map(len, parts)))
    for cut in range(ends[0] + 1, len(data)):
        result, whole = run(reader, data[:cut]), bisect.bisect_right(ends, cut) - 1
        # The last bytes of a compressed container are only its checksum.
        assert result.frames in (frames[:whole], frames[: whole + (name == "blf zlib")]), cut
        # Only BLF states its size, so only there does a cut between two records show.
        assert len(result.damage) == (cut not in ends or reader is BlfReader), cut


@pytest.mark.parametrize("name", WHOLE)
def test_a_cut_anywhere_invents_nothing_and_is_reported_once(name, run):
    reader, make = WHOLE[name]
    frames = traffic(30, seed=2, plain=name == "pcap")
    data = make(frames)
    counts = []
    for cut in sorted(random.Random(3).sample(range(12, len(data)), 25)):
        result = run(reader, data[:cut])
        assert result.frames == frames[: len(result.frames)], cut
        between_records = name in PARTED and make(frames[: len(result.frames)] or frames).startswith(data[:cut])
        assert [notice.count for notice in result.damage] in ([1], [] if between_records else [1]), cut
        counts.append(len(result.frames))
    assert counts == sorted(counts)
    assert counts[-1] >= 15


@pytest.mark.parametrize("name", PARTED)
def test_garbage_between_records_is_skipped_and_located(name, run):
    reader, make = PARTED[name]
    frames = traffic(60, seed=4, plain=name == "pcap")
    parts, rng = make(frames), random.Random(5)
    for _ in range(12):
        at, size = rng.randrange(2, 60), rng.choice((5, 17, 100, 3000))
        garbage = rng.choice((rng.randbytes(size), bytes(size), b"\xff" * size))
        head = b"".join(parts[:at])
        result = run(reader, head + garbage + b"".join(parts[at:]))
        assert result.frames == frames
        (notice,) = result.damage
        assert notice.before == at - 1
        assert notice.summary.startswith(f"byte {len(head):,}: ")


@pytest.mark.parametrize("name", WHOLE)
def test_overwritten_bytes_never_raise_or_hang(name, run):
    reader, make = WHOLE[name]
    data, rng = make(traffic(30, seed=6)), random.Random(7)
    for _ in range(20):
        spoilt = bytearray(data)
        for _ in range(rng.choice((1, 3, 10))):
            at, size = rng.randrange(12, len(data)), rng.choice((1, 1, 4, 40))
            spoilt[at : at + size] = rng.choice((rng.randbytes(size), bytes(size), b"\xff" * size))
        with suppress(InputError):
            for notice in run(reader, bytes(spoilt)).damage:
                assert re.match(r"(container at |block at )?byte [\d,]+: ", notice.summary)


def whole(path):
    with Recording([path], ReadOptions()) as recording:
        return Batch.concat(list(recording))


def texts(batch):
    rows = zip(batch.id.tolist(), batch.data, batch.length.tolist(), batch.kind.tolist(), strict=True)
    return [f"{can_id:X}#{data[:length].tobytes().hex().upper()}" for can_id, data, length, kind in rows if not kind]


def test_real_files_give_their_known_frames(corpus):
    with (corpus / "formats.tsv").open(encoding="utf-8") as listing:
        entries = list(csv.DictReader(listing, delimiter="\t", quoting=csv.QUOTE_NONE))
    entries = [entry for entry in entries if entry["file"].lower().endswith((".blf", ".mf4", ".pcap", ".pcapng"))]
    assert entries
    for entry in entries:
        batch = whole(corpus / entry["file"])
        assert (batch.kind != Kind.OVERLOAD).sum() == int(entry["frames"]), entry["file"]
        if entry["digest"]:
            assert sum(zlib.crc32(text.encode()) for text in texts(batch)) % 2**32 == int(entry["digest"], 16)
            assert not batch.notices, entry["file"]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("logfile003.asc", "logfile003.blf"),
        ("logfile003.asc", "logfile003.mf4"),
        ("multiple_CAN.log", "multiple_CAN.pcap"),
        ("00000014.MF4", "00000014_fin.MF4"),
    ],
)
def test_one_recording_is_the_same_in_each_format(corpus, first, second):
    one, other = (whole(next(corpus.glob(f"formats/*/{name}"))) for name in (first, second))
    assert texts(one) == texts(other)
    assert (one.time - one.time[0]).tolist() == (other.time - other.time[0]).tolist()
    assert len(set(zip(one.channel.tolist(), other.channel.tolist(), strict=True))) == len(one.channels)
