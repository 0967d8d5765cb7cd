"""What every reader of CAN logs promises. A new reader needs a writer in `WRITERS`."""

import gzip
import io
import random
import sys
from types import SimpleNamespace

import can
import numpy as np
import pytest

from busscope.batch import COLUMNS, FD_LENGTHS, Flag
from busscope.errors import InputError
from busscope.registry import READERS, installed
from tests.busscope.sources import binary_writers
from tests.busscope.sources.recordings import MS, NOON, TABULAR, Read, options_for, saved, traffic
from tests.busscope.sources.tool_logs import TOOLS

FRAMES = traffic(80, seed=5)


def by_python_can(writer):
    def write(frames, folder):
        with writer(folder / "written") as log:
            for ms, can_id, extended, data in frames:
                log(can.Message(NOON / 1e9 + ms / 1000, can_id, is_extended_id=extended, channel=0, data=data))
        return (folder / "written").read_bytes()

    return write


def as_binary(write):
    return lambda frames, _: write([binary_writers.Frame(f.ms * MS, f.id, f.data, f.extended) for f in frames])


def as_text(write):
    return lambda frames, _: write(frames).encode()


WRITERS = {
    "asc/python-can": by_python_can(can.ASCWriter),
    "blf/python-can": by_python_can(can.BLFWriter),
    "candump/python-can": by_python_can(can.CanutilsLogWriter),
    "csv/python-can": by_python_can(can.CSVWriter),
    "trc/python-can": by_python_can(can.TRCWriter),
    "blf": as_binary(binary_writers.blf),
    "mf4/sorted": as_binary(binary_writers.mf4),
    "mf4/unsorted": as_binary(binary_writers.mf4_unsorted),
    "pcap": as_binary(binary_writers.pcap),
    "pcap/ng": as_binary(binary_writers.pcapng),
    **{form: as_text(write) for form, write in (TABULAR | TOOLS).items()},
}


@pytest.fixture(params=WRITERS, scope="module")
def log(request, tmp_path_factory):
    form = request.param
    content = WRITERS[form](FRAMES, tmp_path_factory.mktemp("contract"))
    return SimpleNamespace(format=form.partition("/")[0], content=content, options=options_for(form))


def test_every_registered_reader_is_under_contract():
    registered = installed(READERS)
    only_nmea2000 = {"actisense", "canboat", "yacht-devices"}  # they cannot hold these frames: see test_nmea2000.py
    only_j1939 = {"rp1210"}  # see test_tools.py
    assert not registered.failures
    assert {name for name in registered.classes if not name.startswith("serial")} - only_nmea2000 - only_j1939 == {
        form.partition("/")[0] for form in WRITERS
    }
    assert all(reader.name == name and reader.title for name, reader in registered.classes.items())


def test_it_is_known_by_content_and_gives_back_what_was_written(log, tmp_path):
    path = saved(tmp_path, log.content, "misleading.txt")
    read = Read(path, **log.options)
    assert (read.logs[0]["format"], read.sent, read.notices, read.progress) == (log.format, FRAMES, [], 1)
    assert Read(path, format=log.format, **log.options).everything() == read.everything()
    assert path.read_bytes() == log.content


def test_its_batches_are_well_formed_and_their_size_changes_nothing(log, tmp_path):
    path = saved(tmp_path, log.content)
    read = Read(path, batch_frames=7, **log.options)
    assert read.everything() == Read(path, **log.options).everything()
    for batch in read.batches:
        assert len(batch) <= 14
        assert {name: getattr(batch, name).dtype for name in COLUMNS} == COLUMNS
        assert batch.data.dtype == np.uint8 and batch.data.flags.c_contiguous and batch.data.shape[1] >= 8
        assert not batch.data[np.arange(batch.data.shape[1]) >= batch.length[:, None]].any()
        assert batch.length.tolist() == [FD_LENGTHS[dlc] for dlc in batch.dlc]


def test_it_reads_compressed_from_standard_input(log, monkeypatch):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(gzip.compress(log.content))))
    read = Read("-", **log.options)
    assert (read.sent, read.notices) == (FRAMES, [])


def test_a_cut_file_invents_no_frame(log, tmp_path):
    counts = []
    for cut in [*random.Random(0).sample(range(len(log.content)), 4), len(log.content) - 9]:
        try:
            read = Read(saved(tmp_path, log.content[:cut]), **log.options)
        except InputError as error:
            assert cut < 2000 and "reader failed" not in str(error)
            continue
        assert read.sent == FRAMES[: len(read.sent)], cut
        assert len(read.damage) <= 1, cut
        counts.append(len(read.sent))
    assert max(counts) > len(FRAMES) / 2 or log.format == "blf"  # python-can puts them all in one container


def test_noise_is_reported_and_never_breaks_the_reader(log, tmp_path):
    rng, reported = random.Random(1), 0
    for _ in range(5):
        at = rng.randrange(len(log.content))
        try:
            read = Read(saved(tmp_path, log.content[:at] + rng.randbytes(99) + log.content[at:]), **log.options)
        except InputError as error:
            assert "reader failed" not in str(error)
            continue
        assert not [notice for notice in read.damage if "reader failed" in notice.summary]
        reported += bool(read.damage)
    assert reported


@pytest.mark.parametrize(
    ("pattern", "files", "count"), [("Kvaser*/logfile003.*", 3, 60), ("CSS*/multiple_CAN.*", 5, 164)]
)
def test_one_real_recording_agrees_across_formats(pattern, files, count, corpus):
    first, *others = (Read(path) for path in sorted(corpus.glob(f"formats/{pattern}")))
    assert (1 + len(others), len(first.times)) == (files, count)

    def frames(read):
        """Converters order the frames of one instant as they like, and each names the channels its own way."""
        buses = sorted(set(read.channels))
        times = [round((time - read.times[0]) / 1000) for time in read.times]
        extended = [flags & Flag.EXTENDED for flags in read.flags]  # CSS's ASC does not mark short FD frames
        columns = times, map(buses.index, read.channels), read.ids, read.kinds, read.dlcs, extended, read.data
        return sorted(zip(*columns, strict=True))

    for other in others:
        assert frames(other) == frames(first), other.logs
