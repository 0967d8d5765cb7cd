"""Tells when `--trigger` fires: at a finding of some severity, or at a row of any table that matches a filter."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from itertools import compress
from typing import Any

import pyarrow as pa

from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.errors import ConfigError
from busscope.filtering import Filter, FilterError, parse_filter
from busscope.filtering.syntax import Logic
from busscope.output.logs.windows import unfolded
from busscope.output.selection import has_rows, selected
from busscope.output.tables import rows_table
from busscope.output.unmatched import unmatched_in

_TABLES = ("frames", "events", "signals", "transactions", "states")


class Trigger:
    """Each alternative of the text is about the first table that has all its columns. A bad text raises here."""

    def __init__(self, text: str, engine: Engine, narrow: Filter | None) -> None:
        self.text, self._engine, self._narrow = text.strip(), engine, narrow
        try:
            self._whole = parse_filter(f"severity >= {self.text}" if self.text in ("warning", "error") else text)
        except FilterError as error:
            raise ConfigError(f"--trigger takes warning, error or a {error}") from error
        tree = self._whole.tree
        alternatives = tree.operands if isinstance(tree, Logic) and tree.operator == "or" else (tree,)
        self._tests = [(_table_of(test := Filter(text, each)), test) for each in alternatives]
        self._judged: dict[int, set[Hashable]] = {}
        self._fired: dict[int, set[Hashable]] = {}

    def unmatched(self) -> list[str]:
        return list(unmatched_in(self._engine, self._whole, "trigger"))

    def moments(self, part: Part) -> list[tuple[int, str]]:
        """The times at which it has newly fired, each with the reason.

        A finding counts as it stands, and again whenever it is revised, until it has fired once.
        """
        found: list[tuple[int, str]] = []
        results = self._engine.results
        for number, (table, test) in enumerate(self._tests):
            if table == "events":
                rows = self._new(number, part, [*part.events, *results.pending_events()], lambda row: row.event)
                found += [(row.time, row.summary) for row in rows]
            elif table == "states":
                rows = self._new(number, part, [*part.states, *results.open_states()], lambda row: row[:6])
                found += [(row.start, f"{row.variable} became {row.state}") for row in rows]
            elif has_rows(part, table):
                times = selected(part, table, test)["start" if table == "transactions" else "time"]
                found += [(time, self.text) for time in times.cast(pa.int64()).to_pylist()]
        return found

    def _new(self, number: int, part: Part, rows: Sequence[Any], identity: Callable[[Any], Hashable]) -> list[Any]:
        table, test = self._tests[number]
        judged, fired = self._judged.get(number, set()), self._fired.get(number, set())
        fresh = [row for row in rows if row not in judged and identity(row) not in fired]
        fresh = unfolded(fresh) if table == "events" else fresh
        for narrow in (test, self._narrow) if table == "events" else (test,):
            if fresh and narrow:
                fresh = list(compress(fresh, narrow.mask(table, rows_table(table, fresh), origin=part.origin)))
        self._judged[number] = set(rows)
        self._fired[number] = fired.intersection(map(identity, rows)).union(map(identity, fresh))
        return fresh


def _table_of(test: Filter) -> str:
    for table in _TABLES:
        if all(Filter(test.text, comparison).columns(table) for comparison in test.comparisons()):
            return table
    names = ", ".join(sorted({comparison.name for comparison in test.comparisons()}))
    raise ConfigError(f"--trigger: no one table has all of {names}; join what is about different tables with 'or'")
