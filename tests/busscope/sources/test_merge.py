import random
import re
from itertools import accumulate

import pytest

from busscope.errors import ConfigError
from busscope.sources.builder import BatchBuilder
from busscope.sources.io.merge import merge
from tests.busscope.sources.recordings import MS, NOON, Read, Sent, canedge, saved, savvycan


def at(*times, can_id=1):
    return [Sent(ms, can_id, False, b"") for ms in times]


@pytest.mark.parametrize("seed", range(5))
def test_logs_merge_by_time_each_in_its_own_order_whatever_the_batches(seed, tmp_path):
    rng, paths, expected = random.Random(seed), [], []
    for log in range(rng.randrange(2, 8)):
        steps = [rng.choice((0, 0, 1, 5, -2)) for _ in range(rng.randrange(40))]
        times = list(accumulate(steps, initial=rng.randrange(100, 130)))
        lines = canedge([Sent(ms, n, False, b"") for n, ms in enumerate(times)], log).splitlines(keepends=True)
        lines.insert(rng.randrange(1, len(lines) + 1), "\0 garbage\n")
        paths.append(saved(tmp_path, "".join(lines), f"{log}.csv"))
        expected += [(reached, times[0], str(log), n) for n, reached in enumerate(accumulate(times, max))]
    whole = Read(*paths)
    assert list(zip(whole.channels, whole.ids, strict=True)) == [row[2:] for row in sorted(expected)]
    assert len(whole.damage) == len(paths)
    for size in (1, 2, 7):
        assert Read(*paths, batch_frames=size).everything() == whole.everything()


def test_only_a_batch_of_each_log_is_held():
    read = []

    def log(name, start):
        frames = BatchBuilder(name, 1)
        for time in range(start, 100_000, 10):
            read.append(name)
            frames.add(time, frames.channel(name), 1, b"")
            yield frames.take()

    merged = merge([(0, log("a", 0)), (5, log("b", 5)), (9000, log("later", 9000))])
    assert [int(next(merged).time[0]) for _ in range(4)] == [0, 5, 10, 15]
    assert len(read) <= 6 and "later" not in read


def test_each_channel_ends_with_the_last_log_that_holds_it(tmp_path):
    logs = canedge(at(0, 10), 1), canedge(at(20, 30), 1), canedge(at(5, 9000), 2)
    read = Read(*(saved(tmp_path, log, str(n)) for n, log in enumerate(logs)))
    assert read.ends == {"1": NOON + 30 * MS, "2": NOON + 9000 * MS}
    assert not read.notes


def test_a_shorter_log_is_not_a_silent_bus(tmp_path, cli):
    short = saved(tmp_path, canedge(at(*range(0, 5000, 20)), 1), "short")
    long = saved(tmp_path, canedge(at(*range(0, 30_000, 20)), 2), "long")
    assert cli("analyze", "--fail-on", "warning", short, long).code == 0


@pytest.mark.parametrize("name", ["path", "b.csv", "2"])
def test_an_offset_names_a_path_a_file_or_a_channel(name, tmp_path):
    a, b = saved(tmp_path, canedge(at(0, 20), 1), "a.csv"), saved(tmp_path, canedge(at(1510), 2), "b.csv")
    read = Read(a, b, offsets={str(b) if name == "path" else name: -1.5})
    assert (read.times, read.channels) == ([NOON, NOON + 10 * MS, NOON + 20 * MS], ["1", "2", "1"])


def test_an_offset_that_matches_nothing_is_an_error(tmp_path):
    with pytest.raises(ConfigError, match=r"'can9' matches no log .* no channel \(1\)"):
        Read(saved(tmp_path, canedge(at(0))), offsets={"can9": 1})


@pytest.mark.parametrize(
    ("other", "note"),
    [
        (canedge(at(65_000), 2), "starts 60 s after .* ends; if their clocks differ"),
        (canedge(at(65_000), 1), "counts as silence"),
        (canedge(at(1000, 6000), 1), "mixed on one bus"),
        (savvycan(at(0)), "no date but those of .* do; line them up with --offset"),
    ],
    ids=range(4),
)
def test_logs_that_may_not_belong_together_get_a_note(other, note, tmp_path):
    assert re.search(note, Read(saved(tmp_path, canedge(at(0, 5000)), "a"), saved(tmp_path, other, "b")).notes)


def test_a_log_without_times_comes_first_and_takes_no_offset(tmp_path):
    timed, untimed = saved(tmp_path, canedge(at(0)), "a"), saved(tmp_path, "7,01\n8,02\n", "b")
    read = Read(timed, untimed, columns="id,data", offsets={"b": 5})
    assert (read.ids, read.times, read.ends) == ([7, 8, 1], [0, 0, NOON], {"1": NOON})
    assert "no times" in read.notes


def test_a_log_whose_clock_is_reset_is_not_said_to_start_after_itself(tmp_path):
    assert Read(saved(tmp_path, "(1700000000.0) can0 123#11\n(12.0) can0 123#11\n")).notes == ""
