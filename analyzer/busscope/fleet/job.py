"""Converts one log of a batch. Runs in a worker process, perhaps on another machine."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from busscope.conversion import convert
from busscope.errors import BusscopeError
from busscope.findings.wording import verdict, verdict_tone
from busscope.fleet.storage import storage
from busscope.options import Options
from busscope.output.folder import Shape
from busscope.output.ours import FORMATS, SUMMARY, is_batch_file
from busscope.output.safe import Inputs
from busscope.output.schemas import TABLES
from busscope.output.wide import file_stem


class Outcome(NamedTuple):
    """A row of the fleet table."""

    log: str
    verdict: str
    """`ok`, `warning`, `error`, or `failed` if the log could not be converted."""
    errors: int = 0
    warnings: int = 0
    frames: int = 0
    summary: str = ""
    """The worst problem; with none, what limits that verdict; or why the log failed."""


@dataclass(frozen=True, slots=True)
class Job:
    name: str
    location: str
    folder: str
    options: Options
    shape: Shape
    settings: str
    """A digest of everything besides the log that bears on the result."""

    @property
    def stem(self) -> str:
        digest = hashlib.sha256(self.location.encode(errors="replace")).hexdigest()[:12]
        return f"{file_stem(PurePosixPath(self.location).name)}-{digest}"

    @property
    def receipt(self) -> str:
        """The log's summary. It is written last and removed first, so it vouches for the tables."""
        return f"summaries/{self.stem}.json"

    def _table(self, name: str, suffix: str) -> str:
        return f"{name}/{self.stem}.{suffix}"

    def _stamp(self) -> dict[str, str]:
        return {"log": self.name, "version": storage(self.location).version(self.location), "settings": self.settings}

    def finished(self) -> Outcome | None:
        """The outcome of an earlier run, if it still holds."""
        files = storage(self.folder)
        try:
            summary = json.loads(files.read(f"{self.folder}/{self.receipt}"))
            whole = all(
                files.is_file(f"{self.folder}/{self._table(name, self.shape.to)}") for name in self.shape.tables
            )
            return self._outcome(summary) if whole and summary["batch"] == self._stamp() else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def run(self) -> Outcome:
        try:
            return self._outcome(self._convert())
        except BusscopeError as error:
            return self.failed(str(error).removeprefix(f"{self.location}: "))
        except OSError as error:
            return self.failed(error.strerror or f"{type(error).__name__}: {error}")

    def failed(self, why: str) -> Outcome:
        return Outcome(self.name, "failed", summary=why)

    def _convert(self) -> dict[str, Any]:
        stamp, shape = self._stamp(), replace(self.shape, log=self.name)
        earlier = [self._table(name, suffix) for name in TABLES for suffix in FORMATS]
        files, inputs = storage(self.folder), Inputs([self.location])
        with (
            storage(self.location).fetched(self.location) as log,
            files.replacing(
                self.folder, self.stem[-12:], is_batch_file, inputs, earlier=earlier, last=self.receipt
            ) as new,
        ):
            summary, _ = convert([log], self.options, new / "out", shape, overwrite=False)
            (new / "out" / SUMMARY).unlink()
            for table in set(shape.tables):
                (new / table).mkdir()
                (new / "out" / f"{table}.{shape.to}").replace(new / self._table(table, shape.to))
            (new / self.receipt).parent.mkdir()
            (new / self.receipt).write_text(json.dumps(summary | {"batch": stamp}, indent=2) + "\n", "utf-8")
        return summary

    def _outcome(self, summary: dict[str, Any]) -> Outcome:
        problems = summary["incidents"]
        worst = problems[0]["summary"] if problems else verdict(summary) * (verdict_tone(summary) != "ok")
        errors, warnings = (sum(each["severity"] == name for each in problems) for name in ("error", "warning"))
        return Outcome(self.name, summary["verdict"], errors, warnings, summary["frames"], worst)
