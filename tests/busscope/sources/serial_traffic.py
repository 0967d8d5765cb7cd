"""Simulated serial messages, with checksums from another library, and ways to damage them."""

import struct

from crccheck.crc import Crc16Modbus

from busscope.batch import Channel
from busscope.sources.builder import BatchBuilder
from busscope.sources.serial.framing import Cutter


def rtu(body):
    body = bytes.fromhex(body) if isinstance(body, str) else body
    return body + Crc16Modbus.calc(body).to_bytes(2, "little")


def j1708(body):
    body = bytes.fromhex(body) if isinstance(body, str) else body
    return body + bytes([(256 - sum(body)) % 256])


def as_ascii(message):
    return b":" + j1708(message[:-2]).hex().upper().encode() + b"\r\n"


def modbus_traffic(rng, count, vendor=True):
    """Requests, each followed by its answer."""
    messages = []
    while len(messages) < count:
        unit, address, n = rng.choice([1, 2, 17]), rng.randrange(0x600), rng.randint(1, 20)
        function = rng.choice([1, 3, 3, 3, 4, 5, 6, 16, 23, *[0x43, 43] * vendor])
        head, fields, values = bytes([unit, function]), struct.pack(">HH", address, n), rng.randbytes(2 * n)
        counted, bits = bytes([2 * n]) + values, (n + 7) // 8
        request, answer = {
            1: (fields, bytes([bits]) + values[:bits]),
            5: (fields[:2] + b"\xff\0",) * 2,
            6: (fields, fields),
            16: (fields + counted, fields),
            23: (fields + fields + counted, counted),
            43: (b"\x0e\x01\x00", b"\x0e\x01\x01\0\0\x01\0" + counted),
        }.get(function, (fields, counted))
        refused = rng.random() < 0.05
        messages += [rtu(head + request), rtu(bytes([unit, function | 0x80, 2]) if refused else head + answer)]
    return messages


def j1587_traffic(rng, count):
    forms = [(128, 84, 190, 91, 92), (128, 110, 168, 245), (130, 191), (136, 84, 49), (128, 194), (128, 255, 183)]
    messages = []
    for n in range(count):
        mid, *pids = forms[n] if n < len(forms) else rng.choice(forms)
        body = bytes([mid])
        for pid in pids:
            data = b"" if pid == 255 else b"\4" + rng.randbytes(4) if pid >= 192 else rng.randbytes(1 + pid // 128)
            body += bytes([pid]) + data
        messages.append(j1708(body))
    return messages


def damaged(rng, messages, every=10):
    """The bytes of `messages` with junk, cut messages and changed bytes among them, and the messages left sound."""
    stream, sound = b"", []
    for n, message in enumerate(messages):
        harm = rng.choice(["junk", "cut", "change"]) if n % every == every - 1 else None
        if harm == "cut":
            stream += message[: rng.randrange(1, len(message) - 1)]
        elif harm == "change":
            at = rng.randrange(len(message))
            stream += message[:at] + bytes([message[at] ^ 1 << rng.randrange(8)]) + message[at + 1 :]
        else:
            stream += (rng.randbytes(rng.randint(1, 40)) if harm else b"") + message
            sound.append(message)
    return stream, sound


def cut(framing, stream, sizes=None):
    """The frames in `stream` and, as numbers between them, its junk. `sizes` gives the size of each next piece."""
    frames = BatchBuilder("test", 0)
    cutter, at = Cutter(framing(), frames, Channel("line", False, framing.protocol)), 0
    while at < len(stream):
        size = sizes() if sizes else len(stream)
        cutter.add(stream[at : at + size])
        cutter.advance()
        at += size
    cutter.flush()
    batch = frames.take()
    found = [row[:length].tobytes() for row, length in zip(batch.data, batch.length, strict=True)]
    for notice in reversed(batch.notices):
        found.insert(notice.before, notice.count)
    return found
