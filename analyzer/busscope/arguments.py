"""Checks the types of the Python API's arguments, so that a mistake is named where it is made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import timedelta
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

from busscope.errors import ConfigError

Span: TypeAlias = float | str | timedelta
"""A length of time: seconds, or text such as `100ms`."""


def checked(name: str, value: Any, kind: Any, words: str) -> Any:
    if not isinstance(value, kind) or isinstance(value, bool):
        raise ConfigError(f"{name} must be {words}, not {value!r}")
    return value


def as_path(name: str, value: Any) -> Path:
    return Path(checked(name, fspath(value) if isinstance(value, PathLike) else value, str, "a path"))


def several(name: str, value: Any, words: str) -> tuple[Any, ...]:
    if isinstance(value, str | bytes | PathLike | Mapping):
        return (value,)
    return tuple(checked(name, value, Iterable, f"{words} or a list of them"))


def as_names(name: str, value: Any) -> tuple[str, ...]:
    return tuple(checked(name, each, str, "a name") for each in several(name, value, "a name"))
