"""Text logs as people save them: any common encoding and line end, read as blocks of whole lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

import numpy as np

from busscope.sources.builder import TIME_LIMIT

MAX_LINE = 1 << 20
BLOCK_SIZE = 4 << 20
BLANKS = " \t\r\x0b\x0c\x1a\xa0\ufeff"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(rb"\r{0,8}\n|\r")
_CHINESE = re.compile(rb"(?:[\xb0-\xd7][\xa1-\xfe]){2}")
_DECIMAL = re.compile(r"([+-]?)(\d{0,20})(?:[.,](\d*))?", re.ASCII)
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Block(NamedTuple):
    """Lines in an ASCII-compatible encoding, each ending in a line feed."""

    data: bytes
    unterminated: bool = False
    """The file ended without a line end, so the last line may have been cut short."""


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd, half = head[:256:2].count(0), head[1:256:2].count(0), len(head[:256]) // 2
    if half >= 4 and max(even, odd) > 0.8 * half and min(even, odd) < 0.1 * half:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unify(data: bytes, keep_crlf: bool = False) -> bytes:
    if b"\r" not in data:
        return data
    codes = np.frombuffer(data, np.uint8)
    if data.endswith(b"\r") or ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
        return _LINE_END.sub(b"\n", data)
    return data if keep_crlf else data.translate(None, b"\r")


def decode(data: bytes) -> str:
    """Text from UTF-8, or else from GB 2312 or a Western code page."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        if data.count(b"\n") > 1:
            return "\n".join(map(decode, data.split(b"\n")))
        if _CHINESE.search(data):
            with suppress(UnicodeDecodeError):
                return data.decode("gb2312")
        return data.decode("cp1252", "replace")


def decode_head(head: bytes) -> list[str]:
    """The lines at the start of a file."""
    if encoding := _wide_encoding(head):
        head = head.decode(encoding, "replace").encode()
    return decode(_unify(head.removeprefix(codecs.BOM_UTF8))).split("\n")


def blocks(stream: IO[bytes], head: bytes, size: int = BLOCK_SIZE, *, keep_crlf: bool = False) -> Iterator[Block]:
    """The stream in blocks of about `size` bytes. A line longer than `MAX_LINE` is cut there, to bound memory.

    `keep_crlf` saves a pass over the text for a caller that can take a CR before a line feed.
    """
    encoding = _wide_encoding(head)
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    if head.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    rest = b""
    while chunk := stream.read(size):
        data = decoder.decode(chunk).encode() if decoder else chunk
        if rest.endswith(b"\r"):
            data, rest = rest + data, b""
        # A final CR may be half of a CRLF, so it waits for the next chunk.
        body = len(data.rstrip(b"\r")) if data.endswith(b"\r") else len(data)
        cut = data.rfind(b"\n", 0, body) + 1
        cut = data.rfind(b"\r", cut, body) + 1 or cut
        if cut:
            yield Block(_unify(rest + memoryview(data)[:cut], keep_crlf))
            rest = b""
        rest = (rest + data[cut:body])[:MAX_LINE] + data[body : body + 1]
    if rest:
        yield Block(rest.rstrip(b"\r") + b"\n", not rest.endswith(b"\r"))


class Line(NamedTuple):
    number: int
    text: str
    """Without the white space around it; never empty."""
    unterminated: bool


def lines(stream: IO[bytes], head: bytes) -> Iterator[Line]:
    """The lines that are not blank, numbered from 1."""
    number = 0
    for block in blocks(stream, head, 1 << 20):
        for text in decode(block.data).split("\n")[:-1]:
            number += 1
            if text := text.strip(BLANKS):
                yield Line(number, text, block.unterminated)


def nanoseconds(text: str, digits: int = 9) -> int:
    """A decimal number of seconds as exact nanoseconds; `digits` is 6 for milliseconds and 3 for microseconds.

    A decimal comma is accepted. Raises ValueError for anything else, or for a time out of range.
    """
    match = _DECIMAL.fullmatch(text)
    if not match or not (match[2] or match[3]):
        raise ValueError(f"{excerpt(text)} is not a time")
    value = int((match[2] or "0") + (match[3] or "")[:digits].ljust(digits, "0"))
    if value >= TIME_LIMIT:
        raise ValueError(f"time {excerpt(text)} is out of range")
    return -value if match[1] == "-" else value


def excerpt(text: str) -> str:
    """The start of some input, quoted for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def uncoloured(line: str) -> str:
    """A line that was captured from a terminal, without its colour codes."""
    return _COLOUR.sub("", line) if "\x1b" in line else line
