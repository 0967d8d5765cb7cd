"""Sources of frame batches, and what a reader plugin may import."""

from busscope.batch import FD_LENGTHS, Batch, Channel, Flag, Kind, Notice
from busscope.errors import InputError
from busscope.sources.builder import BatchBuilder
from busscope.sources.reader import Log, Reader, ReadOptions
from busscope.sources.text.columns import ColumnReader
from busscope.sources.text.decoding import lines, nanoseconds
from busscope.sources.text.reader import TextReader

__all__ = [
    "FD_LENGTHS",
    "Batch",
    "BatchBuilder",
    "Channel",
    "ColumnReader",
    "Flag",
    "InputError",
    "Kind",
    "Log",
    "Notice",
    "ReadOptions",
    "Reader",
    "TextReader",
    "lines",
    "nanoseconds",
]
