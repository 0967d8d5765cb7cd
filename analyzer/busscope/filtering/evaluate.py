"""Applies a parsed filter to the rows of a table."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from busscope.batch import KIND_NAMES, Array
from busscope.dissect.records import SEVERITIES
from busscope.filtering.syntax import Comparison, Logic, Value
from busscope.output.schemas import SCHEMAS
from busscope.words import since_epoch

_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TIME = {"transactions": "start", "states": "start", "nodes": "first_seen"}


@dataclass(frozen=True, slots=True)
class Filter:
    """A comparison on a column that a table lacks is left out for that table: `severity >= warning` keeps all frames.

    A comparison on a signal holds for the frames that carry such a value, and for all signals of those frames.
    """

    text: str
    tree: Comparison | Logic

    def comparisons(self) -> Iterator[Comparison]:
        stack = [self.tree]
        while stack:
            node = stack.pop()
            if isinstance(node, Logic):
                stack += node.operands
            else:
                yield node

    @property
    def uses_signals(self) -> bool:
        return any(comparison.is_signal for comparison in self.comparisons())

    def columns(self, name: str) -> list[str]:
        """The columns of table `name` that `mask` reads; empty if the filter keeps all of its rows."""
        wanted = {_column_of(comparison, name) for comparison in self.comparisons()}
        return [column for column in SCHEMAS[name].names if column in wanted]

    def mask(self, name: str, table: pa.Table, signals: pa.Table | None = None, *, origin: int = 0) -> Array:
        """Which rows of `table`, a piece of the table `name`, to keep.

        If `uses_signals`, `signals` must hold the signals of the same frames. `origin` is the time of the recording's
        first frame in nanoseconds, from which `time` in seconds counts.
        """

        mask = _holds(self.tree, name, table, signals, origin) if table.num_rows else None
        return np.ones(table.num_rows, bool) if mask is None else mask


def _holds(node: Comparison | Logic, name: str, table: pa.Table, signals: pa.Table | None, origin: int) -> Array | None:
    if isinstance(node, Logic):
        found = (_holds(operand, name, table, signals, origin) for operand in node.operands)
        masks = [mask for mask in found if mask is not None]
        if not masks or node.operator == "not":
            return ~masks[0] if masks else None
        return reduce(operator.and_ if node.operator == "and" else operator.or_, masks)
    column = _column_of(node, name)
    if column not in table.column_names:
        return None
    if node.is_signal:
        frames = _frames_with(node, table if signals is None else signals)
        return np.isin(table["frame"].to_numpy(), frames)
    return _compare(_in_nanoseconds(node, origin) if node.name == "time" else node, table[column])


def _column_of(comparison: Comparison, table: str) -> str | None:
    if comparison.is_signal:
        return "frame" if table in ("frames", "signals") else None
    if comparison.name == "time":
        return _TIME.get(table, "time")
    if comparison.name == "kind" and comparison.operator != "~":  # frames and events each have their own kinds
        return "kind" if any((low in KIND_NAMES) != (table == "events") for low, _ in comparison.values) else None
    return comparison.name


def _in_nanoseconds(comparison: Comparison, origin: int) -> Comparison:
    def convert(value: Value) -> Value:
        if isinstance(value, datetime):
            value = since_epoch(value)
        elif isinstance(value, int | float):
            value = origin + round(min(max(value, -1e10), 1e10) * 1e9)
        return value

    return replace(comparison, values=tuple((convert(low), convert(high)) for low, high in comparison.values))


def _frames_with(comparison: Comparison, signals: pa.Table) -> Array:
    def named(column: str, name: str) -> Array:
        return _compare(Comparison(column, "==", ((name, name),)), signals[column])

    message, _, signal = comparison.name.partition(".")
    rows = named("signal", comparison.name)
    if signal:
        rows |= named("message", message) & named("signal", signal)
    chosen = signals.select(["frame", "value", "label"]).filter(rows)
    found = np.zeros(chosen.num_rows, bool)
    for choice in comparison.values:
        column = "label" if isinstance(choice[0], str) else "value"
        found |= _compare(Comparison(column, comparison.operator, (choice,)), chosen[column])
    return np.asarray(chosen["frame"].to_numpy()[found != comparison.negated])


def matches(comparison: Comparison, values: Array, labels: Array, names: list[str]) -> Array:
    """Which readings of a signal fit, whatever `negated` says. NaN is no value, and `labels` index `names`."""
    found = np.zeros(len(values), bool)
    for choice in comparison.values:
        if choice[0] is None:
            found |= np.isnan(values)
        elif isinstance(choice[0], str):
            found |= np.append(_texts(comparison.operator, [choice], names), False).take(labels)
        else:
            found |= _numbers(comparison.operator, [choice], values)
    return found


def _texts(sign: str, values: list[tuple[Any, Any]], texts: list[str]) -> Array:
    test: Callable[[str, str], bool] = operator.contains if sign == "~" else operator.eq
    wanted = [str(low).casefold() for low, _ in values]
    return np.array([any(test(text.casefold(), one) for one in wanted) for text in texts], bool)


def _compare(comparison: Comparison, column: pa.ChunkedArray) -> Array:
    masks = [_compare_chunk(comparison, chunk) for chunk in column.chunks if len(chunk)]
    return np.asarray(np.concatenate([np.zeros(0, bool), *masks]) != comparison.negated)


def _compare_chunk(comparison: Comparison, chunk: pa.Array) -> Array:
    valid: Array = chunk.is_valid().to_numpy(zero_copy_only=False)
    values = [choice for choice in comparison.values if choice[0] is not None]
    nulls = ~valid if len(values) < len(comparison.values) else np.zeros(len(chunk), bool)
    if not values or not valid.any():
        return nulls
    if pa.types.is_string(chunk.type):
        chunk = chunk.dictionary_encode()
    if pa.types.is_dictionary(chunk.type):
        texts = chunk.dictionary.to_pylist()
        if comparison.name == "severity":
            verdicts = _numbers(comparison.operator, values, np.array([SEVERITIES.index(text) for text in texts]))
        else:
            verdicts = _texts(comparison.operator, values, texts)
        found = verdicts.take(chunk.indices.fill_null(0).to_numpy())
    elif pa.types.is_binary(chunk.type):
        found = _bytes(comparison, values, chunk.fill_null(b""))
    else:
        plain = chunk if pa.types.is_floating(chunk.type) else chunk.cast(pa.int64())
        found = _numbers(comparison.operator, values, plain.fill_null(0).to_numpy())
    return np.asarray(found & valid | nulls)


def _bytes(comparison: Comparison, values: list[tuple[Any, Any]], chunk: pa.Array) -> Array:
    if comparison.byte is not None:
        offsets = np.frombuffer(chunk.buffers()[1], np.int32)[chunk.offset : chunk.offset + len(chunk) + 1]
        present = np.diff(offsets) > comparison.byte
        if present.any():
            data = np.frombuffer(chunk.buffers()[2], np.uint8)[offsets[:-1][present] + comparison.byte]
            present[present] = _numbers(comparison.operator, values, data)
        return np.asarray(present)
    if comparison.operator == "~":
        found = pc.match_substring(chunk, values[0][0])
    else:
        found = pc.is_in(chunk, pa.array([low for low, _ in values], pa.binary()))
    return np.asarray(found.to_numpy(zero_copy_only=False))


def _numbers(sign: str, values: list[tuple[Any, Any]], numbers: Array) -> Array:
    if sign in _ORDER:
        return np.asarray(_ORDER[sign](numbers, values[0][0]))
    found = np.zeros(len(numbers), bool)
    for low, high in values:
        if low == high and numbers.dtype.kind == "f":  # 0.1 * 3 is not 0.3
            found |= np.isclose(numbers, low, rtol=1e-12, atol=0)
        else:
            found |= (numbers >= low) & (numbers <= high)
    return found
