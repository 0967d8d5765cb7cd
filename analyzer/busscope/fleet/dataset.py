"""Plans a batch: checks the options once, finds what is still to do, and writes the fleet table."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Self

import pyarrow as pa

from busscope import __version__
from busscope.analysis import files_of, new_engine, read_filter, read_options
from busscope.engine.plugins import Plugins
from busscope.errors import OutputError
from busscope.fleet.inputs import find_logs
from busscope.fleet.job import Job, Outcome
from busscope.fleet.storage import storage
from busscope.fleet.upgrade import upgrade
from busscope.options import Options
from busscope.output.arrays import column
from busscope.output.folder import Shape
from busscope.output.ours import FORMATS, is_batch_file, is_batch_marker
from busscope.output.safe import HIDDEN, Inputs, writing
from busscope.output.schemas import SCHEMA_VERSION, VERSION_KEY

_MARKER = "batch.json"
_VERDICTS = ("failed", "error", "warning", "ok")
_FLEET = pa.schema(
    [(name, pa.int64() if name in ("errors", "warnings", "frames") else pa.string()) for name in Outcome._fields],
    metadata={VERSION_KEY: str(SCHEMA_VERSION)},
)


class Dataset:
    """The output of a batch, in a `with` block, during which no other run may write there.

    `todo` holds the jobs to run, `kept` the outcomes of those an earlier run finished.
    """

    def __init__(self, inputs: Sequence[str], output: str, options: Options, shape: Shape, *, overwrite: bool) -> None:
        options = _anywhere(options)
        settings = _settings(options, shape)
        logs, self.skipped = find_logs(inputs, output)
        self._files, self._shape = storage(output), shape
        self._folder = self._files.locate(output)
        self._inputs = Inputs(log.location for log in logs)
        self.todo: list[Job] = []
        self.kept: list[Outcome] = []
        with ExitStack() as stack:
            stack.enter_context(self._files.reserved(self._folder))
            with writing(self._folder):
                self._claim(overwrite)
            for log in logs:
                job = Job(log.name, log.location, self._folder, options, shape, settings)
                if not overwrite and (outcome := job.finished()):
                    self.kept.append(outcome)
                else:
                    self.todo.append(job)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _claim(self, overwrite: bool) -> None:
        files, marker = self._files, f"{self._folder}/{_MARKER}"
        if files.is_file(self._folder):
            raise OutputError(f"{self._folder}: is a file, not a folder")
        files.check(marker, is_batch_marker, self._inputs)
        files.check(f"{self._folder}/fleet.{self._shape.to}", is_batch_file, self._inputs)
        if files.is_file(marker) and (text := files.read(marker)):
            if (version := json.loads(text)["schema_version"]) == SCHEMA_VERSION:
                return
            self._upgrade(version)
        elif not overwrite and any(f"/{HIDDEN}" not in name for name in files.below(self._folder)):
            raise OutputError(f"{self._folder}: holds files that no batch wrote; pass --overwrite to write beside them")
        with files.replacing(self._folder, "fleet", is_batch_marker, self._inputs) as new:
            (new / _MARKER).write_text(json.dumps({"schema_version": SCHEMA_VERSION}) + "\n")

    def _upgrade(self, version: int) -> None:
        """File by file, and the marker last, so that a run that is cut short is taken up by the next."""
        files = self._files
        if version > SCHEMA_VERSION:
            raise OutputError(f"{self._folder}: written in format {version} by a newer busscope; choose another folder")
        for folder, suffixes in (("events", (".parquet", ".csv")), ("summaries", (".json",))):
            for name in files.below(f"{self._folder}/{folder}"):
                path = PurePosixPath(name)
                if path.parent.name == folder and path.suffix in suffixes and not path.name.startswith("."):
                    with (
                        files.fetched(name) as old,
                        files.replacing(self._folder, "upgrade", is_batch_file, self._inputs) as new,
                    ):
                        (new / folder).mkdir()
                        upgrade(old, new / folder / path.name)

    def finish(self, outcomes: Iterable[Outcome]) -> list[Outcome]:
        """Write the fleet table, and return its rows, worst first."""
        rows = sorted(
            [*outcomes, *self.kept], key=lambda o: (_VERDICTS.index(o.verdict), -o.errors, -o.warnings, o.log)
        )
        arrays = [column(kind, values) for kind, values in zip(_FLEET.types, zip(*rows, strict=True), strict=True)]
        earlier = [f"fleet.{form}" for form in FORMATS]
        with self._files.replacing(self._folder, "fleet", is_batch_file, self._inputs, earlier=earlier) as new:
            sink = self._shape.sink(new / f"fleet.{self._shape.to}", _FLEET)
            try:
                sink.write(pa.Table.from_arrays(arrays, schema=_FLEET))
            finally:
                sink.close()
        return rows


def _anywhere(options: Options) -> Options:
    """With absolute paths, since workers have their own working directory."""
    return replace(
        options,
        dbc=tuple(path.absolute() for path in options.dbc),
        eds={node: path.absolute() for node, path in options.eds.items()},
        config=options.config and options.config.absolute(),
        baseline=tuple(path.absolute() for path in options.baseline),
    )


def _settings(options: Options, shape: Shape) -> str:
    """Raises for a bad option, which would otherwise fail every log."""
    plugins = Plugins(options)
    read_options(options, plugins)
    read_filter(options.filter)
    new_engine(plugins, options)
    digest = hashlib.sha256(
        repr((__version__, SCHEMA_VERSION, list(plugins.dissectors), options, shape)).encode(errors="replace")
    )
    for path in files_of(options, plugins):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
