"""Sources of frame batches, and what a reader plugin may import."""

from busscope.batch import FD_LENGTHS, Batch, Channel, Flag, Kind, Notice
from busscope.errors import InputError
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log, Reader, ReadOptions
from busscope.sources.text.decoding import lines, nanoseconds

__all__ = [
    "FD_LENGTHS",
    "Batch",
    "BatchBuilder",
    "Channel",
    "Flag",
    "InputError",
    "Kind",
    "Log",
    "Notice",
    "ReadOptions",
    "Reader",
    "lines",
    "nanoseconds",
]
