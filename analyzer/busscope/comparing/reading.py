"""Analyses a log, or the frames of a converted folder, for its profile."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from busscope.analysis import read_options
from busscope.comparing.gathering import Gatherer
from busscope.comparing.profile import Profile
from busscope.engine.core import Engine
from busscope.engine.part import Part
from busscope.engine.plugins import Plugins
from busscope.errors import InputError
from busscope.options import Options
from busscope.output.summary import Summary
from busscope.sources.recording import Recording

Watch = Callable[[Iterable[Part], Callable[[], float | None], Callable[[], str]], Iterable[Part]]
"""Passes the parts on, and may show the share that is done and a text."""


@dataclass(frozen=True, slots=True)
class Examined:
    profile: Profile
    summary: dict[str, Any]
    stored: dict[str, Any] | None
    """The summary that a folder came with."""

    @property
    def name(self) -> str:
        return ", ".join(log["name"] for log in self.summary["logs"])


def examine(logs: Sequence[Any], options: Options, watch: Watch | None = None) -> Examined:
    """`--format` and `--columns` may have been meant for the other recording only."""
    if options.format or options.columns:
        try:
            return _examine(logs, options, watch)
        except InputError as error:
            try:
                return _examine(logs, replace(options, format=None, columns=None), watch)
            except InputError:
                raise error from None
    return _examine(logs, options, watch)


def _examine(logs: Sequence[Any], options: Options, watch: Watch | None) -> Examined:
    plugins = Plugins(options)
    plugins.checks = []
    engine = Engine(plugins)
    summary, gatherer = Summary(engine), Gatherer(engine)
    engine.results.reviewers.append(gatherer)
    with ExitStack() as stack:
        source: Recording | StoredFrames
        stored = None
        if len(logs) == 1 and isinstance(logs[0], str | PathLike) and Path(logs[0]).is_dir():
            from busscope.comparing.stored import StoredFrames

            source = StoredFrames(Path(logs[0]))
            stored = source.summary
        else:
            source = stack.enter_context(Recording(logs, replace(read_options(options, plugins), offsets={})))
            engine.start_of = source.start_of

        def parts() -> Iterator[Part]:
            for batch in source:
                yield from engine.feed(batch)
            yield from engine.finish(source.ends)

        for part in watch(parts(), source.progress, lambda: f"{engine.frames:,} frames") if watch else parts():
            summary.add(part)
        examined = Examined(gatherer.profile(), summary.build(source.describe()), stored)
    if not engine.frames:
        raise InputError(f"{examined.name}: has no frames to compare")
    return examined
