"""A raw capture is cut in runs, and those must be the messages that are found one by one."""

import random
from itertools import pairwise

from busscope.batch import Channel
from busscope.sources.builder import BatchBuilder
from busscope.sources.serial.framing import Cutter
from busscope_plugins.modbus.framing import Rtu, crc16


def capture(chance):
    """Polls, with now and then noise, a zero, a cut message, a vendor's, or one that has two readings."""
    data = b""
    for _ in range(1500):
        unit, count = chance.randint(1, 4), chance.choice((1, 2, 30))
        bodies = [bytes([unit, 3, 0, 9, 0, count]), bytes([unit, 3, 2 * count]) + chance.randbytes(2 * count)]
        if (odd := chance.randrange(600)) == 0:
            bodies[1] = bytes([unit, 0x41]) + chance.randbytes(9)
        elif odd == 1:
            bodies[0] = bytes([unit, 3, 2, 0, 0])
        messages = b"".join(body + crc16(body).to_bytes(2, "little") for body in bodies)
        data += {2: messages[:-3], 3: messages + b"\0", 4: chance.randbytes(40) + messages}.get(odd, messages)
    return data


def cut(data, step, whole_file):
    frames = BatchBuilder("capture", 1 << 20)
    cutter = Cutter(Rtu(), frames, Channel("modbus", False, "modbus"), whole_file=whole_file)
    for start in range(0, len(data), step):
        cutter.add(data[start : start + step])
        cutter.advance()
    cutter.flush()
    batch = frames.take()
    junk = [(notice.before, notice.count) for notice in batch.notices]
    return [row[:size].tobytes() for row, size in zip(batch.data, batch.length, strict=True)], junk


def test_runs_hold_the_messages_that_find_gives(seeds=range(4)):
    for seed in seeds:
        data = capture(random.Random(seed))
        stop = len(data) - Rtu.horizon
        runs = list(Rtu().runs(data, stop, 0))
        assert max(map(len, runs)) > 200
        assert [span for run in runs for span in pairwise(run)] == list(Rtu().find(data, stop, 0))
        assert cut(data, 20_000, whole_file=True) == cut(data, 7_000, whole_file=False)
