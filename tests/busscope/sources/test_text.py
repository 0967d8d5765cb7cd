import io
import random

import pytest

from busscope.sources.text import decoding


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("terminated", [True, False])
def test_blocks_hold_the_same_lines_whatever_their_size(encoding, line_end, terminated):
    rng = random.Random(1)
    lines = ["Öl" * rng.randrange(1, 9) for _ in range(30)]
    content = (line_end.join(lines) + line_end * terminated).encode(encoding)
    for size in (1, 2, 3, 7, 64, 10_000):
        blocks = list(decoding.blocks(io.BytesIO(content), content, size))
        assert b"".join(block.data for block in blocks).decode() == "\n".join(lines) + "\n"
        assert [block.data.decode() for block in blocks if block.unterminated] == [lines[-1] + "\n"] * (not terminated)


def test_an_endless_line_is_not_kept_whole():
    content = b"a" * (4 * decoding.MAX_LINE) + b"\nb\n"
    first, second = decoding.lines(io.BytesIO(content), content[:256])
    assert len(first.text) <= 2 * decoding.MAX_LINE
    assert second == (2, "b", False)


@pytest.mark.parametrize(
    ("written", "meant"),
    [("1.05", 1_050_000_000), ("-0,5", -500_000_000), ("1700000000.1234567891", 1700000000123456789)],
)
def test_times_are_exact(written, meant):
    assert decoding.nanoseconds(written) == meant
