"""Brings a dataset of an earlier format up to the current one, so that old and new logs' files read as one table."""

from __future__ import annotations

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from busscope.output.folder import Shape
from busscope.output.migration import events_from_1, summary_from_1
from busscope.output.schemas import NAME, SCHEMAS


def upgrade(old: Path, new: Path) -> None:
    """Write one log's summary or events as `new`, if `old` is of format 1.

    One that cannot be read is left alone: converting its log again replaces it.
    """
    try:
        if new.suffix == ".json":
            if (summary := json.loads(old.read_bytes()))["schema_version"] == 1:
                new.write_text(json.dumps(summary_from_1(summary), indent=2) + "\n", "utf-8")
            return
        table = pq.read_table(old, partitioning=None) if new.suffix == ".parquet" else _read_csv(old)
        if "incident" in table.column_names:
            return
        schema = SCHEMAS["events"].append(pa.field("log", NAME))
        table = events_from_1(table).cast(schema).unify_dictionaries().combine_chunks()
    except (ValueError, KeyError, TypeError, pa.ArrowException):
        return
    sink = Shape(to=new.suffix[1:]).sink(new, schema)
    try:
        sink.write(table)
    finally:
        sink.close()


def _read_csv(path: Path) -> pa.Table:
    types = {field.name: field.type for field in SCHEMAS["events"]} | {"log": NAME}
    nulls = pyarrow.csv.ConvertOptions(column_types=types, strings_can_be_null=True, quoted_strings_can_be_null=False)
    return pyarrow.csv.read_csv(path, None, pyarrow.csv.ParseOptions(newlines_in_values=True), nulls)
