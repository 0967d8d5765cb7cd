"""Builds the dissectors of one run from the options and the project file."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from busscope.batch import Channel
from busscope.dissect.plugin import Dissector, Setup
from busscope.errors import BusscopeError, ConfigError
from busscope.options import Options
from busscope.project import read_project
from busscope.registry import DISSECTORS, installed

if TYPE_CHECKING:
    from busscope.filtering.checks import Check


class Plugins:
    """The dissectors, and which of them each channel may use. `extra` adds classes that are not installed."""

    def __init__(self, options: Options, extra: Iterable[type[Dissector]] = ()) -> None:
        found = installed(DISSECTORS)
        classes = found.classes | {dissector.name: dissector for dissector in extra}
        self.failures = dict(found.failures)
        self.notes: list[str] = []
        self.offers: dict[str, list[Any]] = {}
        self.dissectors: dict[str, Dissector] = {}
        self.eds, self.has_baseline = options.eds, bool(options.baseline)
        self._options = options
        self._chosen: dict[tuple[str, ...], list[Dissector]] = {}
        for name in options.protocols:
            if name not in classes:
                why = found.failures.get(name, f"the protocols are {', '.join(classes)}")
                raise ConfigError(f"cannot use protocol {name!r}: {why}")

        root = read_project(options.config)
        table = root.table("channels")
        channels = {name: table.table(name) for name in table.names()}
        self._trusted = {name: section.texts("protocols", choices=classes) for name, section in channels.items()}
        self.bitrates = {name: section.integer("bitrate", None, low=1) for name, section in channels.items()}
        self.offsets = {name: s.number("offset", 0.0) for name, s in channels.items() if "offset" in s}
        self.offsets.update(options.offsets)
        for name in sorted(classes):
            setup = Setup(root.table(name), channels, options.dbc, options.eds, self.offers, self.notes)
            try:
                self.dissectors[name] = classes[name](setup)
            except BusscopeError:
                raise
            except Exception as error:
                self.failures[name] = f"{type(error).__name__}: {error}"
        self.checks: list[Check] = []
        if sections := root.tables("checks"):
            from busscope.filtering.checks import read_checks

            self.checks = read_checks(sections)
        self.project_files = [options.config, *root._files()] if options.config else []
        if not self.failures:  # a broken plugin has not read its keys
            root._refuse_unknown()

    @property
    def configured_channels(self) -> list[str]:
        return list(self._trusted)

    def trusted(self, channel: str) -> Sequence[str]:
        """The protocols that the user named for a channel; the command line overrides the project file."""
        return self._options.protocols or self._trusted.get(channel, ())

    def on(self, channel: str, method: str = "") -> Sequence[Dissector]:
        """The dissectors that a channel may use; with `method`, only those that have their own."""
        named = self.trusted(channel)
        if (key := (method, *named)) not in self._chosen:
            wanted = {name for d in self.dissectors.values() if d.name in named for name in (d.name, *d.needs)}
            usable = [d for d in self.dissectors.values() if not named or d.name in wanted or d.always]
            inherited = getattr(Dissector, method, None)
            self._chosen[key] = [d for d in usable if not method or getattr(type(d), method) is not inherited]
        return self._chosen[key]

    def may_frame(self, channel: Channel, protocol: str) -> bool:
        """Whether serial frames on the channel can be that protocol's."""
        return protocol == channel.protocol or (channel.protocol is None and protocol in self.trusted(channel.name))

    def configure(self, channel: Channel) -> Channel:
        """`channel` with the user's bit rate, if one was given."""
        return replace(channel, bitrate=self._options.bitrate or self.bitrates.get(channel.name) or channel.bitrate)
