"""The tables of a recording as dataframes."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from busscope.arguments import Span, as_names, as_path, checked
from busscope.dissect.records import SEVERITIES
from busscope.engine.part import MOST_SIGNALS
from busscope.errors import ConfigError, InputError
from busscope.output.folder import FolderWriter, Shape
from busscope.output.safe import NO_INPUTS, Inputs
from busscope.output.schemas import TABLES
from busscope.output.unmatched import nearest
from busscope.output.wide import pivot, signal_names

if TYPE_CHECKING:
    import pandas as pd

Spans = Mapping[tuple[str, str, str], tuple[int, int]]


def _table(name: str, about: str) -> Any:
    def get(self: Tables) -> pd.DataFrame:
        if name not in self._dataframes:
            self._dataframes[name] = _dataframe(self.arrow(name), name)
        return self._dataframes[name]

    return property(get, doc=about)


class Tables:
    """The six tables, or one piece of each from `busscope.stream`. Each is built when first asked for."""

    frames: pd.DataFrame = _table("frames", "One row per frame read.")
    signals: pd.DataFrame = _table("signals", "One row per decoded value.")
    transactions: pd.DataFrame = _table("transactions", "One row per exchange or multi-frame transfer.")
    events: pd.DataFrame = _table("events", "One row per finding.")
    states: pd.DataFrame = _table("states", "One row per span of one state.")
    nodes: pd.DataFrame = _table("nodes", "One row per device.")

    def __init__(self, build: Callable[[str], pa.Table]) -> None:
        self._build = build
        self._tables: dict[str, pa.Table] = {}
        self._dataframes: dict[str, pd.DataFrame] = {}

    def arrow(self, name: str) -> pa.Table:
        """The table called `name` as a pyarrow Table."""
        if name not in TABLES:
            raise ConfigError(f"no table {name!r}; the tables are {', '.join(TABLES)}")
        if name not in self._tables:
            self._tables[name] = self._build(name)
        return self._tables[name]

    def message(
        self, name: str, *, node: int | None = None, channel: str | None = None, protocol: str | None = None
    ) -> pd.DataFrame:
        """One message with a column per signal, indexed by time.

        `channel`, `protocol` and `node` pick among several senders; each that still varies is kept as a column.
        """
        wanted = {
            "message": checked("name", name, str, "a message's name"),
            "node": node if node is None else int(checked("node", node, Integral, "a whole number")),
            "channel": channel if channel is None else str(checked("channel", channel, str | Integral, "a name")),
            "protocol": checked("protocol", protocol, str | None, "a name"),
        }
        signals = self.arrow("signals")
        for column, value in wanted.items():
            if value is not None:
                before, signals = signals, signals.filter(pc.equal(signals[column], value))
                if not signals.num_rows:
                    self._no_match(name, column, value, before)
                    return _dataframe(signals.select(["time"]), "signals").set_index("time")
        wide = _dataframe(pivot(signals, signal_names(signals)), "signals")
        constant = [key for key in ("channel", "protocol", "node") if wide[key].nunique(dropna=False) == 1]
        return wide.drop(columns=["frame", *constant]).set_index("time")

    def _no_match(self, name: str, column: str, value: Any, signals: pa.Table) -> None:
        """A piece may lack a message or a sender that the recording has."""


class Result(Tables):
    """A whole recording, from `busscope.analyze` or `busscope.load`."""

    def __init__(
        self,
        build: Callable[[str], pa.Table],
        summary: dict[str, Any],
        spans: Callable[[], Spans],
        *,
        _inputs: Inputs = NO_INPUTS,
    ) -> None:
        super().__init__(build)
        self._spans, self._inputs = spans, _inputs
        self.summary = summary
        """What `busscope analyze --json` prints."""

    def __repr__(self) -> str:
        from busscope.findings.wording import overview, verdict

        return f"<busscope.Result {overview(self.summary)}. {verdict(self.summary)}>"

    def extract(
        self, signals: str | Sequence[str], *more: str, every: Span | None = None, hold: Span | None = None
    ) -> pd.DataFrame:
        """The table that `busscope extract` writes: `time`, and a column for each of the signals.

        A name is `Signal` or `Message.Signal`, with `@NODE` for one sender. There is a row at each change, or with
        `every` (seconds, or text such as `"100ms"`) at each step. A value is held until its signal has gone silent, or
        for the time `hold`.
        """
        from busscope.extraction import aligned_tables, aligning

        with aligning([*as_names("signals", signals), *as_names("signals", more)], every, hold) as aligned:
            for batch in self.arrow("signals").to_batches(MOST_SIGNALS):
                aligned.add(pa.Table.from_batches([batch]))
            schema, tables = aligned_tables(aligned, self.summary)
            table = pa.concat_tables([schema.empty_table(), *tables])
        for note in aligned.unmatched:
            warnings.warn(note, stacklevel=2)
        return _dataframe(table, "signals")

    def to_parquet(self, folder: str | PathLike[str], *, wide: bool = False, overwrite: bool = False) -> None:
        """Write the folder that `busscope convert` writes."""
        self._write(as_path("folder", folder), Shape(wide=wide), overwrite)

    def to_csv(self, folder: str | PathLike[str], *, wide: bool = False, overwrite: bool = False) -> None:
        """Write the folder that `busscope convert --to csv` writes."""
        self._write(as_path("folder", folder), Shape(wide=wide, to="csv"), overwrite)

    def _write(self, folder: Path, shape: Shape, overwrite: bool) -> None:
        with FolderWriter(folder, overwrite=overwrite, shape=shape, inputs=self._inputs) as writer:
            writer.signal_bytes = self._spans()
            for name in TABLES:
                for batch in self.arrow(name).to_batches():
                    writer.add_table(name, pa.Table.from_batches([batch]))
            writer.finish(self.summary)

    def _no_match(self, name: str, column: str, value: Any, signals: pa.Table) -> None:
        known = sorted(signals[column].drop_null().unique().to_pylist())
        if column != "message":
            warnings.warn(f"no {name!r} with {column} {value!r}{nearest(value, known)}", stacklevel=3)
            return
        near = difflib.get_close_matches(name, known, 3) or known[:10]
        raise InputError(f"no signals of a message {name!r}" + (f"; there are {', '.join(near)}" if near else ""))


def _dataframe(table: pa.Table, name: str) -> pd.DataFrame:
    import pandas as pd

    nullable = {pa.int16(): pd.Int16Dtype(), pa.int32(): pd.Int32Dtype()}
    frame = table.to_pandas(types_mapper=nullable.get)
    for column in frame.columns:
        if column == "severity" and name == "events":
            frame[column] = frame[column].astype(pd.CategoricalDtype(SEVERITIES, ordered=True))
        elif isinstance(frame[column].dtype, pd.CategoricalDtype):
            used = frame[column].cat.remove_unused_categories()
            frame[column] = used.cat.reorder_categories(sorted(used.cat.categories))
        elif name == "events" and column in ("frame", "cause"):
            frame[column] = frame[column].astype("Int64")
    return frame
