"""Brings what an earlier format holds up to the current one.

Format 2 added `code` and `incident` to `events`. A finding's declared type was not stored, so its `code` stays null.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from busscope.engine.judging.incidents import leaders
from busscope.engine.results import EventRow
from busscope.findings.incidents import Story, rows_of
from busscope.output.arrays import column
from busscope.output.schemas import NAME, SCHEMA_VERSION, TIME


def events_from_1(table: pa.Table) -> pa.Table:
    """`table` must be one recording's whole, since a cause may stand in any row."""
    linked = table.select(["event", "kind", "severity", "cause"]).to_pylist()
    times = table["time"].cast(TIME).cast(pa.int64()).to_pylist()
    blank = EventRow._make([None] * len(EventRow._fields))
    leads = leaders(blank._replace(time=time, **row) for time, row in zip(times, linked, strict=True))
    after = table.column_names.index("details") + 1
    table = table.add_column(after, "code", column(NAME, [None] * len(table)))
    return table.add_column(after + 1, "incident", column(pa.int64(), [leads[row["event"]] for row in linked]))


def summary_from_1(summary: Mapping[str, Any]) -> dict[str, Any]:
    """What format 1 did not record is null or empty. The verdict stays as it was given."""
    leads = leaders(rows_of(summary))
    findings = [finding | {"code": None, "incident": leads[finding["event"]]} for finding in summary["findings"]]
    summary = {**summary, "schema_version": SCHEMA_VERSION, "findings": findings}
    return summary | {
        "devices": [device | {"heard": None, "status": None} for device in summary["devices"]],
        "incidents": Story(rows_of(summary)).describe(),
        "coverage": {"decoded": None, "checked": [], "unchecked": []},
    }
