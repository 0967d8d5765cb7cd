"""J1708 messages that carry J1587 in a stream of bytes: a MID, parameters, and a checksum.

The wire ends a message by silence, which logs lose. The checksum has only 8 bits, so one position in 80 of pure noise
starts a valid message: a message is also judged by what follows it and by who has been heard before.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from busscope.dissect import Framing

ESCAPE = 254
"""The PID whose data runs to the end of the message."""
PAGE_2 = 255
_FIRST_MID = 128  # lower ones belong to other standards
_DIAGNOSTICS = 194
_FILLER = b"\xff\xff"  # of other buses, which reads as any number of page changes
_LONGEST = 21  # with the engine running; a longer message is found only on a line of its own
_LONGEST_LINE = 255
_SURE = 4  # messages in a row that noise does not give
_NEAR = 32  # bytes of junk after which the next message is still expected


def checksum(data: bytes) -> int:
    """The byte that ends a message of these bytes. That of a whole, valid message is 0."""
    return -sum(data) & 0xFF


def data_length(pid: int) -> int | None:
    """How many data bytes follow a PID of either page. None if a count byte says so, or for `ESCAPE`."""
    low = pid & 0xFF
    return 1 if low < 128 else 2 if low < 192 else 0 if low == PAGE_2 else None


_STEPS = [0 if (size := data_length(pid)) is None else size + 1 for pid in range(256)]


def _fits(body: bytes) -> bool:
    """Whether a MID and whole parameters make up `body`."""
    size, at = len(body), 1
    if size < 3 or body[0] < _FIRST_MID:
        return False
    while at < size - 1:
        pid = body[at]
        if pid == ESCAPE:
            return True
        at += _STEPS[pid] or body[at + 1] + 2
    return at == size


def _candidates(data: bytes) -> dict[int, list[int]]:
    """For each position where a valid message could start, where it could end, in rising order."""
    codes = np.frombuffer(data + bytes(2), np.uint8)
    totals = np.concatenate([np.zeros(1, np.uint8), codes.cumsum(dtype=np.uint8)])
    steps = np.array(_STEPS, np.int32)[codes[:-1]]
    steps = np.where(steps, steps, codes[1:].astype(np.int32) + 2)
    starts = np.flatnonzero(codes[: len(data) - 1] >= _FIRST_MID)
    at, escaped = starts + 1, np.zeros(len(starts), bool)
    spans = [np.zeros(0, np.int64)]
    while len(starts):  # one parameter further from every start at once; `at` is the next PID or the checksum
        pids = codes[at]
        at = at + np.where(escaped, 1, np.where(pids == ESCAPE, 2, steps[at]))
        alive = (at - starts < _LONGEST) & (at < len(data))
        whole = (escaped | (pids != PAGE_2))[alive]
        starts, at, escaped = starts[alive], at[alive], (escaped | (pids == ESCAPE))[alive]
        valid = whole & (totals[at + 1] == totals[starts])
        spans.append(starts[valid].astype(np.int64) << 32 | at[valid] + 1)
    ends: dict[int, list[int]] = {}
    for span in np.sort(np.concatenate(spans)).tolist():
        ends.setdefault(span >> 32, []).append(span & 0xFFFFFFFF)
    return ends


class J1708(Framing):
    protocol = "j1587"
    title = "J1708/J1587"
    check_bits = 8
    horizon = (_SURE + 3) * _LONGEST + _NEAR

    def __init__(self) -> None:
        self._mids: set[int] = set()
        self._heads: set[bytes] = set()
        """The pairs of MID and first PID seen so far."""
        self._shapes: set[tuple[bytes, int]] = set()
        """The same with the message's length."""
        self._merges = False

    def _remember(self, head: bytes, length: int) -> None:
        self._mids.add(head[0])
        self._heads.add(head)
        self._shapes.add((head, length))

    def find(self, data: bytes, stop: int, skipped: int) -> Iterator[tuple[int, int]]:
        found, done = _candidates(data), -skipped
        heads, shapes = self._heads, self._shapes
        for start, ends in found.items():
            if start >= stop:
                break
            if start < done:
                continue
            head, end = data[start : start + 2], ends[0]
            if not (start == done and end in found and (head, end - start) in shapes and data[end : end + 2] in heads):
                end = self._judge(data, found, start, start - done)
                if not end:
                    continue
                self._remember(head, end - start)
            done = end
            yield start, end

    def _judge(self, data: bytes, found: dict[int, list[int]], start: int, skipped: int) -> int:
        """Where the message at `start` ends, or 0 if it is more likely chance."""

        def run(at: int, limit: int) -> int:
            """How many messages follow one another from `at`. Silence after them counts as two."""
            if at == len(data):
                return min(2, limit)
            return 1 + max(run(end, limit - 1) for end in found[at]) if limit and at in found else 0

        def familiar(at: int) -> int:
            return (data[at] in self._mids) + (data[at : at + 2] in self._heads) if at in found else 0

        def support(end: int) -> int:
            return 4 if end == len(data) else run(end, 2) + familiar(end)

        def usual(at: int, end: int) -> bool:
            return (data[at : at + 2], end - at) in self._shapes

        # Two messages often pass as one, so of ends that are as good the first is taken.
        end = max(
            found[start],
            key=lambda to: (2 * usual(start, to) + run(to, 2), usual(start, to) * support(to), run(to, 2)),
        )
        weight = familiar(start) + 2 * usual(start, end) + support(end) + (not skipped)
        for other in range(start + 1, end):
            if other not in found or (usual(start, end) and not any(usual(other, to) for to in found[other])):
                continue
            if familiar(other) or not familiar(start):
                rival = familiar(other) + max(2 * usual(other, to) + support(to) for to in found[other])
                if rival > weight or (rival == weight and familiar(other) > familiar(start)):
                    return 0
        if familiar(start):
            return end if skipped < _NEAR or weight >= 3 else 0
        if run(start, _SURE) == _SURE or weight >= 3:
            return end
        later = range(end, end + _NEAR + _LONGEST) if skipped < _NEAR else ()
        return end if any(at in found and data[at] == data[start] and run(at, 3) == 3 for at in later) else 0

    def split(self, line: bytes) -> list[bytes]:
        if len(line) < 4 or sum(line) & 0xFF:
            return []
        messages, start, total = [], 0, 0
        for end, byte in enumerate(line, 1):
            total += byte
            if not total & 0xFF and end - start <= _LONGEST_LINE and _fits(line[start : end - 1]):
                messages.append(line[start:end])
                start = end
        if len(messages) != 1 or start < len(line):
            single = len(line) <= _LONGEST_LINE and _fits(line[:-1])
            if start < len(line) or (single and len(line) <= _LONGEST and not self._expects(line, messages)):
                messages = [line] if single and len(line) <= _LONGEST + _LONGEST_LINE * (len(messages) < 2) else []
            elif not single:
                self._merges = True
        for message in messages:
            self._remember(message[:2], len(message))
        return messages

    def _expects(self, line: bytes, parts: list[bytes]) -> bool:
        """Whether a line that is valid both whole and in parts is more likely the parts."""
        if all((part[:2], len(part)) in self._shapes for part in parts):
            return True
        return (line[:2], len(line)) not in self._shapes and (self._merges or not self._shapes)

    def resembles(self, line: bytes) -> bool:
        return 3 <= len(line) <= _LONGEST_LINE and (line[0] in self._mids or _fits(line[:-1]) or not checksum(line))

    def fits_unchecked(self, line: bytes) -> bool:
        if len(line) >= _LONGEST_LINE or not _fits(line) or _FILLER in line[:3]:
            return False
        if line[1] == ESCAPE:
            return line[2] >= _FIRST_MID  # the receiver
        return bool(_STEPS[line[1]] or line[2] or line[1] == _DIAGNOSTICS)
