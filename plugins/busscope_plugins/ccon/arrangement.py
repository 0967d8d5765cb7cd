"""Where each channel lies in I/O data (manual 3.3), from what is known of the module."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from busscope.dissect import Field, Layout
from busscope_plugins.ccon.messages import IO_NAMES, IO_WORDS, KINDS, Io, bits

DIGITAL = (Io.DO, Io.DI)
_WIDEST = 2
"""The bytes of DO or DI of the largest model."""


class Shape(NamedTuple):
    """A module's I/O. Both tuples have an entry for each of `KINDS`."""

    counts: tuple[int, ...] | None = None
    """Channels, from function F3h or the model."""
    sizes: tuple[int | None, ...] = (None,) * len(KINDS)
    """Bytes, as the module's own messages of a single type have shown them."""

    def channels(self, kind: int) -> int | None:
        return self.counts[kind - 1] if self.counts else None

    def size(self, kind: int) -> int | None:
        count = self.channels(kind)
        return (count + 7) // 8 if count is not None and (kind in DIGITAL or not count) else self.sizes[kind - 1]

    def with_size(self, kind: int, size: int) -> Shape:
        return self._replace(sizes=(*self.sizes[: kind - 1], size, *self.sizes[kind:]))


class Arrangement(NamedTuple):
    parts: dict[int, slice]
    """The bytes of each I/O type that could be placed."""
    expected: int | None
    """The length that the module's channel counts call for."""


@lru_cache(maxsize=1024)
def arrange(shape: Shape, io: int, length: int, command: bool = False) -> Arrangement:
    if io != Io.ALL:
        size = shape.size(io) if shape.counts or command else None
        if size is None and command and io == Io.DO and length == 8:  # a paired module pads its writes (3.5)
            size = _WIDEST
        return Arrangement({io: slice(min(size or length, length))}, size if shape.counts and io in DIGITAL else None)
    sizes = {kind: shape.size(kind) for kind in KINDS}
    unknown = [kind for kind, size in sizes.items() if size is None]
    rest = length - sum(size or 0 for size in sizes.values())
    if rest == 0:
        sizes.update(dict.fromkeys(unknown, 0))
    elif shape.counts and len(unknown) == 1 and rest > 0:
        sizes[unknown[0]] = rest
    elif not shape.counts and length == 2 and rest == 1 and 1 in (sizes[Io.DO], sizes[Io.DI]):
        sizes = {Io.DO: 1, Io.DI: 1}  # of the models, only the CAN-2054 has a single byte of either
    parts: dict[int, slice] = {}
    start = 0
    for kind, size in sizes.items():
        if size is None or start + size > length:
            break
        if size:
            parts[kind] = slice(start, start + size)
        start += size
    return Arrangement(parts, length - rest if shape.counts and not unknown else None)


class Contents(NamedTuple):
    """What I/O data says. Outputs or inputs that it does not hold are None."""

    text: str
    outputs: int | None
    output_channels: int
    inputs: int | None
    input_channels: int
    wrong_length: str | None
    """What is wrong with its length."""
    shape: Shape | None
    """The module's shape, if this data adds to what was known of it."""


@lru_cache(maxsize=4096)
def contents(shape: Shape, io: int, data: bytes, command: bool) -> Contents:
    parts, expected = arrange(shape, io, len(data), command)

    def digital(kind: Io) -> tuple[int | None, int]:
        if kind not in parts:
            return None, 0
        return int.from_bytes(data[parts[kind]], "little"), shape.channels(kind) or 8 * len(data[parts[kind]])

    # Paired modules pad their writes, and the manual does not show a write to all I/O.
    fits = not expected or len(data) == expected or (command and (len(data) == 8 or io == Io.ALL))
    wrong_length = None if fits else f"{IO_WORDS[io]} data of length {len(data)}, where its channels take {expected}"
    telling = io != Io.ALL and not command and shape.size(io) is None
    text = bits(data[parts[io]]) if io in DIGITAL else data.hex(" ").upper()
    return Contents(
        text, *digital(Io.DO), *digital(Io.DI), wrong_length, shape.with_size(io, len(data)) if telling else None
    )


@lru_cache(maxsize=1024)
def io_layout(message: str, shape: Shape, io: int, length: int, command: bool) -> Layout:
    """Digital channels as bits and others as raw numbers; what cannot be placed is given byte by byte."""
    parts, expected = arrange(shape, io, length, command)
    fields: list[Field] = []
    end = 0
    for kind, part in parts.items():
        name, count, start, end = IO_NAMES[kind], shape.channels(kind), part.start or 0, part.stop
        size = end - start
        if kind in DIGITAL:
            channels = range(min(count or 8 * size, 8 * size))
            fields += [Field(f"{name}_{n}", byte=start + n // 8, bit=n % 8, bits=1) for n in channels]
        elif count and size % count == 0 and 0 < (width := size // count) <= 8:
            fields += [Field(f"{name}_{n}", byte=start + n * width, bits=8 * width) for n in range(count)]
        else:
            fields += [Field(f"{name}_byte_{n}", byte=start + n) for n in range(size)]
    if io == Io.ALL and expected is None:
        fields += [Field(f"io_byte_{n}", byte=n) for n in range(end, length)]
    return Layout(message, fields)
