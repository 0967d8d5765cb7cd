"""Checks the types of the Python API's arguments, so that a mistake is named where it is made."""

from __future__ import annotations

from os import PathLike, fspath
from pathlib import Path
from typing import Any

from busscope.errors import ConfigError


def checked(name: str, value: Any, kind: Any, words: str) -> Any:
    if not isinstance(value, kind) or isinstance(value, bool):
        raise ConfigError(f"{name} must be {words}, not {value!r}")
    return value


def as_path(name: str, value: Any) -> Path:
    return Path(checked(name, fspath(value) if isinstance(value, PathLike) else value, str, "a path"))
