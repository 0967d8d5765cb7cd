"""The frames of a converted folder as batches, so that it is judged by the same rules and options as a log."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from busscope.batch import COLUMNS, Batch, Channel, Kind
from busscope.errors import InputError
from busscope.output.arrays import recoded
from busscope.output.stored import StoredFolder, frame_arrays
from busscope.sources.reader import BATCH_FRAMES
from busscope.words import SECOND, since_epoch


class StoredFrames:
    def __init__(self, path: Path) -> None:
        self._folder = StoredFolder(path)
        self._folder.file("frames")
        self._read = 0
        self.ends: dict[str, int] = {}
        self.summary = summary = self._folder.summary
        if summary.get("filter"):
            raise InputError(f"{path}: holds only what --filter kept, so it cannot show what is normal; give the log")
        try:
            self._channels = {c["name"]: (c["timed"], c["bitrate"]) for c in summary["channels"]}
            self._framings = {entry["channel"]: entry["protocol"] for entry in summary["protocols"]}
            self._frames = int(summary["frames"])
            if summary["start"] and all(entry["kind"] != "clock_jump" for entry in summary["kinds"]):
                end = since_epoch(datetime.fromisoformat(summary["start"])) + round(summary["duration_s"] * SECOND)
                self.ends = dict.fromkeys(self._channels, end)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: its summary cannot be read: {error!r}") from error

    def __iter__(self) -> Iterator[Batch]:
        channels: dict[str, Channel] = {}
        for table in self._folder.pieces("frames"):
            for start in range(0, table.num_rows, BATCH_FRAMES):
                piece = table.slice(start, BATCH_FRAMES)
                columns, names = frame_arrays(piece), list(self._channels)
                if unknown := set(piece["channel"].unique().dictionary.to_pylist()) - set(names):
                    raise InputError(f"{self._folder.path}: its summary lacks the channel {min(unknown)!r}")
                codes = recoded(piece["channel"], names.index)
                serial = set(np.unique(codes[columns["kind"] == Kind.SERIAL]).tolist())
                for code in np.unique(codes).tolist():
                    name, (timed, bitrate) = names[code], self._channels[names[code]]
                    framing = self._framings.get(name) if code in serial else None
                    channels.setdefault(name, Channel(name, timed, framing, bitrate))
                places = {name: place for place, name in enumerate(channels)}
                columns["channel"] = np.array([places.get(name, 0) for name in names], COLUMNS["channel"])[codes]
                self._read += piece.num_rows
                yield Batch(**columns, channels=tuple(channels.values()), notices=[])

    def progress(self) -> float:
        return self._read / max(self._frames, 1)

    def describe(self) -> list[dict[str, Any]]:
        return [{"name": self._folder.path.resolve().name, "format": "converted folder", "notes": []}]
