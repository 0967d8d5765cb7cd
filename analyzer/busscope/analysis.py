"""One recording from its logs to its parts and summary. The API and every command are built on this."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from zoneinfo import ZoneInfo

from busscope.batch import Batch
from busscope.dissect import Dissector
from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.engine.plugins import Plugins
from busscope.errors import ConfigError
from busscope.options import Options
from busscope.output.safe import Inputs
from busscope.output.summary import Summary
from busscope.registry import READERS, installed
from busscope.sources.reader import BATCH_FRAMES, ReadOptions
from busscope.sources.recording import Recording

if TYPE_CHECKING:
    from busscope.filtering import Filter


class Analysis:
    """Iterate it once for the parts, inside a `with` block. Bad options or input raise on construction."""

    def __init__(
        self, logs: Sequence[str | PathLike[str]], options: Options, *, batch_frames: int = BATCH_FRAMES
    ) -> None:
        self.narrow = read_filter(options.filter)
        plugins = Plugins(options)
        self.inputs = inputs_of(logs, options, plugins)
        self.engine = new_engine(plugins, options)
        self.recording = Recording(logs, replace(read_options(options, plugins), batch_frames=batch_frames))
        self.engine.start_of = self.recording.start_of
        self._summary = Summary(self.engine, self.narrow)
        self.kept = self._summary.kept

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.recording.__exit__(*details)

    def __iter__(self) -> Iterator[Part]:
        for batch in self.recording:
            yield from map(self._summary.add, self.engine.feed(batch))
        yield from map(self._summary.add, self.engine.finish(self.recording.ends))

    def summary(self) -> dict[str, Any]:
        """What `analyze --json` prints, once the parts have been read."""
        return self._summary.build(self.recording.describe())


def new_engine(plugins: Plugins, options: Options, *, strict: bool = False) -> Engine:
    """An engine that also holds the recording to the project file's checks and to the baseline."""
    engine = Engine(plugins, strict=strict)
    if plugins.checks:
        from busscope.filtering.checker import Checker

        engine.results.reviewers.append(Checker(engine, plugins.checks))
    if options.baseline:
        from busscope.comparing.baseline import Deviations, load_baseline

        engine.results.reviewers.append(Deviations(engine, load_baseline(options, files_of(options, plugins))))
    return engine


def strict_parts(
    batches: Sequence[Batch], options: Options, extra: Sequence[type[Dissector]], ends: dict[str, int]
) -> list[Part]:
    """For tests: the parts of frames in memory. A plugin's failure is raised."""
    engine = new_engine(Plugins(options, extra), options, strict=True)
    parts = [part for batch in batches for part in engine.feed(batch)] + list(engine.finish(ends))
    if engine.plugins.failures:
        raise RuntimeError(f"plugins failed to load: {engine.plugins.failures}")
    return parts


def inputs_of(logs: Sequence[object], options: Options, plugins: Plugins) -> Inputs:
    """Every file that a run reads, and so may not replace."""
    return Inputs([*logs, *files_of(options, plugins)])


def files_of(options: Options, plugins: Plugins) -> list[Path]:
    """The files besides the logs that bear on the result."""
    known = (file for path in options.baseline for file in (sorted(path.iterdir()) if path.is_dir() else [path]))
    return [*options.dbc, *options.eds.values(), *plugins.project_files, *filter(Path.is_file, known)]


def read_options(options: Options, plugins: Plugins) -> ReadOptions:
    if options.format and options.format not in (readers := installed(READERS).classes):
        raise ConfigError(f"unknown format {options.format!r}; the formats are {', '.join(readers)}")
    ids = {name: ident for offer in plugins.offers.get("message_ids", ()) for name, ident in offer.items()}
    return ReadOptions(options.format, options.columns, time_zone(options.tz), options.protocols, ids, plugins.offsets)


def read_filter(text: str | None) -> Filter | None:
    if not text or text.isspace():
        return None
    from busscope.filtering import parse_filter

    return parse_filter(text)


def time_zone(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    if name.upper() in ("UTC", "Z"):
        return UTC
    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name if len(name) > 3 else f"{name[0]}{name[1:]:0>2}00", "%z").tzinfo
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError) as error:
        raise ConfigError(f"unknown time zone {name!r}; give a name like Europe/Berlin, or +02:00") from error
