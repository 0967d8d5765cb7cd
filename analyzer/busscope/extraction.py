"""Chosen signals of one recording to one time-aligned table."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from busscope.analysis import Analysis, read_filter
from busscope.engine.part import Part
from busscope.errors import ConfigError, InputError
from busscope.output.aligned import Aligned
from busscope.output.folder import Shape
from busscope.output.ours import FORMATS, is_extract
from busscope.output.safe import new_file
from busscope.output.selection import selected
from busscope.output.written import Written
from busscope.quantities import nanoseconds


def aligning(names: Iterable[str], every: object, hold: object) -> Aligned:
    """From the user's words, which are checked."""
    given = (("--every", every), ("--hold", hold))
    step, limit = (None if time is None else nanoseconds(name, time, positive=True) for name, time in given)
    return Aligned(list(names), step, limit)


def aligned_tables(aligned: Aligned, summary: dict[str, Any]) -> tuple[pa.Schema, Iterator[pa.Table]]:
    """The table runs to the recording's end, unless a filter has chosen its times."""
    schema, narrow = aligned.schema(), read_filter(summary["filter"])
    if summary["end"] is None:
        raise InputError("signals cannot be aligned in a log that has no times")
    end = int(np.datetime64(summary["end"].removesuffix("Z"), "ns").astype(np.int64))
    return schema, aligned.tables(schema, None if narrow and "time" in narrow.columns("signals") else end)


def extract(analysis: Analysis, parts: Iterable[Part], aligned: Aligned, path: Path, *, overwrite: bool) -> Written:
    """Write the signals of `parts`, which are those of `analysis`."""
    if (form := path.suffix.lower()[1:]) not in FORMATS:
        raise ConfigError(f"{path}: end the name with .csv or .parquet")
    rows = 0
    with new_file(path, is_extract, analysis.inputs, overwrite=overwrite) as draft:
        for part in parts:
            for piece in part.pieces() if len(part.batch) else ():
                aligned.add(selected(piece, "signals", analysis.narrow))
        schema, tables = aligned_tables(aligned, summary := analysis.summary())
        sink = Shape(to=form).sink(draft, schema)
        try:
            for table in tables:
                sink.write(table)
                rows += table.num_rows
        except BaseException:
            with suppress(OSError):
                sink.abandon()
            raise
        sink.close()
    return Written([path], rows, [*aligned.unmatched, *aligned.notes], summary)
