"""Writes parts to an output folder on background threads, since writing is the slowest step of a conversion."""

from __future__ import annotations

import json
import re
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pyarrow as pa

from busscope.engine.part import Part
from busscope.errors import ConfigError, OutputError
from busscope.output.arrays import coded
from busscope.output.ours import MESSAGES, SUMMARY, is_result, results_in
from busscope.output.parquet import ParquetSink
from busscope.output.safe import HIDDEN, NO_INPUTS, Inputs, writing
from busscope.output.schemas import NAME, SCHEMAS, SPANS_KEY, TABLES
from busscope.output.selection import has_rows, selected
from busscope.output.staging import Staging
from busscope.output.wide import WideWriter

if TYPE_CHECKING:
    from busscope.filtering import Filter

_JOBS_AHEAD = 6
_LOG = pa.field("log", NAME)
_LEFTOVER = re.compile(rf"{re.escape(HIDDEN)}.*|\.partial-[0-9a-f]{{8}}")
"""Work files of this release and of 0.1."""


class Sink(Protocol):
    def write(self, table: pa.Table) -> None: ...
    def close(self, metadata: Mapping[bytes, str] | None = None) -> None: ...
    def abandon(self) -> None: ...


@dataclass(frozen=True, slots=True)
class Shape:
    """Which files an output folder gets."""

    tables: Sequence[str] = TABLES
    wide: bool = False
    to: str = "parquet"
    log: str | None = None
    """The value of a further column, `log`, for a batch."""

    def __post_init__(self) -> None:
        for name in self.tables:
            if name not in TABLES:
                raise ConfigError(f"no table {name!r}; the tables are {', '.join(TABLES)}")
        if self.to not in ("parquet", "csv"):
            raise ConfigError(f"cannot write {self.to!r}; choose parquet or csv")

    def sink(self, path: Path, schema: pa.Schema) -> Sink:
        if self.to == "csv":
            from busscope.output.csv_text import CsvSink

            return CsvSink(path, schema)
        return ParquetSink(path, schema)


class FolderWriter:
    """`add` each part, then `finish`. Leaving the `with` block without `finish` leaves the folder as it was.

    Tables that are `irreplaceable`, as those of a capture are, are kept even if they cannot be put in place.
    """

    def __init__(
        self,
        folder: Path,
        *,
        overwrite: bool = False,
        shape: Shape | None = None,
        narrow: Filter | None = None,
        inputs: Inputs = NO_INPUTS,
        irreplaceable: bool = False,
    ) -> None:
        self._shape, self._narrow = shape or Shape(), narrow
        self._folder, self._irreplaceable = folder, irreplaceable
        self._staging = Staging(folder, is_result, inputs)
        try:
            self._check(overwrite)
        except BaseException:
            self._staging.close()
            raise
        self._sinks: dict[str, Sink] = {}
        self._wide: WideWriter | None = None
        self._threads = ThreadPoolExecutor(1, "signals"), ThreadPoolExecutor(1, "tables")
        self._jobs: deque[Future[None]] = deque()
        self._done = False
        self.signal_bytes: Mapping[tuple[str, str, str], tuple[int, int]] = {}
        self.rows = {name: 0 for name in TABLES if name in self._shape.tables}

    def _check(self, overwrite: bool) -> None:
        with writing(self._folder):
            if not overwrite and not all(_LEFTOVER.fullmatch(entry.name) for entry in self._folder.iterdir()):
                raise OutputError(
                    f"{self._folder}: the folder is not empty; pass --overwrite to replace the results in it"
                )
        self._staging.check([SUMMARY, *(f"{name}.{self._shape.to}" for name in self._shape.tables)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._staging:
            for thread in reversed(self._threads):
                thread.shutdown(cancel_futures=True)
            for sink in () if self._done else self._sinks.values():
                with suppress(OSError):
                    sink.abandon()

    def add(self, part: Part) -> None:
        self.signal_bytes = part.catalog.spans
        self._queue(self._threads[1].submit(self._write_part, part, [n for n in self.rows if n != "signals"]))
        if ("signals" in self.rows or self._shape.wide) and has_rows(part, "signals"):
            for piece in part.pieces():  # signals are most of the work: one thread builds them, the other writes them
                built = self._threads[1].submit(selected, piece, "signals", self._narrow)
                self._queue(self._threads[0].submit(self._write_signals, built))

    def _queue(self, job: Future[None]) -> None:
        self._jobs.append(job)
        with writing(self._folder):
            self._wait(_JOBS_AHEAD)

    def _write_signals(self, built: Future[pa.Table]) -> None:
        self._write("signals", built.result())

    def add_table(self, name: str, table: pa.Table) -> None:
        """Write rows that are in Arrow form already, on this thread."""
        with writing(self._folder):
            self._write(name, table)

    def finish(self, summary: dict[str, Any]) -> None:
        with writing(self._folder):
            self._wait(0)
            spans = json.dumps([[*names, *span] for names, span in self.signal_bytes.items()])
            for name in self.rows:
                self._sink(name).close({SPANS_KEY: spans} if name == "signals" else None)
            if self._shape.wide:
                self._wide_writer().close()
                self.rows["messages"] = len(self._wide_writer().messages)
            text = json.dumps(summary, indent=2, ensure_ascii=False) + "\n"
            (self._staging.path / SUMMARY).write_text(text, "utf-8", "replace")
        self._done = True
        try:
            with writing(self._folder):
                self._staging.commit(results_in(self._folder), last=SUMMARY)
        except OutputError as error:
            if self._irreplaceable and (place := self._staging.rescue()):
                raise OutputError(f"{error}\nThe new tables are in {place}") from error
            raise

    def _wait(self, allowed: int) -> None:
        while len(self._jobs) > allowed:
            self._jobs.popleft().result()

    def _sink(self, name: str) -> Sink:
        if name not in self._sinks:
            schema = SCHEMAS[name].append(_LOG) if self._shape.log else SCHEMAS[name]
            self._sinks[name] = self._shape.sink(self._staging.path / f"{name}.{self._shape.to}", schema)
        return self._sinks[name]

    def _wide_writer(self) -> WideWriter:
        self._wide = self._wide or WideWriter(self._staging.path / MESSAGES, self._shape.to, self._shape.sink)
        return self._wide

    def _write_part(self, part: Part, names: list[str]) -> None:
        for name in names:
            if has_rows(part, name):
                self._write(name, selected(part, name, self._narrow))

    def _write(self, name: str, table: pa.Table) -> None:
        if self._shape.log:
            table = table.append_column(_LOG, coded(np.zeros(table.num_rows, np.int32), [self._shape.log]))
        if name in self.rows:
            self.rows[name] += table.num_rows
            self._sink(name).write(table)
        if name == "signals" and self._shape.wide:
            self._wide_writer().write(table)
