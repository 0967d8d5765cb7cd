"""Finds dissectors, serial framings and readers through their entry points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any

DISSECTORS = "busscope.dissectors"
FRAMINGS = "busscope.framings"
READERS = "busscope.readers"
_LOADED: set[str] = set()


@dataclass(frozen=True, slots=True)
class Installed:
    """The classes of one entry-point group by name, and why any failed to load."""

    classes: dict[str, Any]
    failures: dict[str, str]


@cache
def _points() -> Any:
    return entry_points()


def built_in(group: str, name: str) -> Any:
    """That class alone, if the group holds only busscope's own plugins and they have not been loaded anyway."""
    points = {point.name: point for point in _points().select(group=group)}
    if group in _LOADED or name not in points or not all(p.module.startswith("busscope.") for p in points.values()):
        return None
    return points[name].load()


@cache
def installed(group: str) -> Installed:
    """Load every plugin of `group`, in name order. A broken one costs only itself."""
    found = Installed({}, {})
    _LOADED.add(group)
    for point in sorted(_points().select(group=group), key=lambda point: point.name):
        try:
            found.classes[point.name] = point.load()
        except Exception as error:
            found.failures[point.name] = f"{type(error).__name__}: {error}"
    return found
