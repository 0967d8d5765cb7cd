"""The project file: TOML tables read through typed getters, so that every mistake is named."""

from __future__ import annotations

import codecs
import difflib
import math
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from busscope.errors import ConfigError

_T = TypeVar("_T")


class Section:
    """One table of the project file. A key that nobody asks for is reported as unknown.

    Getters return `default` when the key is absent; `require` makes keys compulsory.
    """

    def __init__(self, values: Mapping[str, Any], file: Path | None = None, place: str = "") -> None:
        self._values = values
        self._file = file
        self._place = place
        self._asked: set[str] = set()
        self._paths: list[Path] = []
        self._children: dict[str, list[Section]] = {}

    def __contains__(self, key: str) -> bool:
        self._asked.add(key)
        return key in self._values

    def __bool__(self) -> bool:
        return bool(self._values)

    def names(self) -> list[str]:
        """The keys present, for a table whose keys the user chooses."""
        return list(self._values)

    def fail(self, key: str, problem: str) -> NoReturn:
        """Raise the error for a bad value."""
        raise ConfigError(f"{self._file}: {self._name(key)}: {problem}")

    def require(self, *keys: str) -> None:
        """Fail unless all of `keys` are present."""
        for key in keys:
            if key not in self:
                near = difflib.get_close_matches(key, set(self._values) - self._asked - set(keys), n=1, cutoff=0.75)
                self.fail(key, "is missing" + (f" (is {near[0]!r} a misspelling?)" if near else ""))

    def integer(self, key: str, default: _T, *, low: int = 0, high: int = 2**63 - 1) -> int | _T:
        """A whole number from `low` to `high`."""
        if key not in self:
            return default
        value: int = self._typed(key, self._values[key], int, "a whole number")
        if not low <= value <= high:
            bounds = f"at least {low}" if high == 2**63 - 1 else f"from {low} to {high}"
            self.fail(key, f"must be {bounds}, not {value}")
        return value

    def number(self, key: str, default: _T) -> float | _T:
        """A finite number, whole or not."""
        if key not in self:
            return default
        value = float(self._typed(key, self._values[key], (int, float), "a number"))
        if not math.isfinite(value):
            self.fail(key, f"must be a finite number, not {value}")
        return value

    def flag(self, key: str, default: _T) -> bool | _T:
        """`true` or `false`."""
        return bool(self._typed(key, self._values[key], bool, "true or false")) if key in self else default

    def text(self, key: str, default: _T, *, choices: Collection[str] = ()) -> str | _T:
        """A string; one of `choices`, if there are any."""
        return self._choice(key, self._values[key], choices) if key in self else default

    def texts(self, key: str, *, choices: Collection[str] = ()) -> list[str]:
        """A list of strings; a single string stands for a list of one."""
        value = self._values[key] if key in self else []
        return [self._choice(key, item, choices) for item in (value if isinstance(value, list) else [value])]

    def paths(self, key: str) -> list[Path]:
        """Existing files, relative to the project file's folder."""
        folder = self._file.parent if self._file else Path()
        paths = [folder / name.replace("\\", "/") for name in self.texts(key)]
        for path in paths:
            if not path.is_file():
                self.fail(key, f"no such file: {path}")
        self._paths += paths
        return paths

    def table(self, key: str) -> Section:
        """A sub-table, empty if absent."""
        if key not in self._children:
            values = self._typed(key, self._values[key], dict, "a table") if key in self else {}
            self._children[key] = [Section(values, self._file, self._name(key))]
        return self._children[key][0]

    def tables(self, key: str) -> list[Section]:
        """An array of tables, empty if absent. Errors count them from 1."""
        if key not in self._children:
            items = self._typed(key, self._values[key], list, "an array of tables") if key in self else []
            self._children[key] = [
                Section(self._typed(key, item, dict, "an array of tables"), self._file, f"{self._name(key)}[{n}]")
                for n, item in enumerate(items, 1)
            ]
        return self._children[key]

    def _files(self) -> list[Path]:
        """Every file that was asked for through `paths`."""
        children = (child for children in self._children.values() for child in children)
        return [*self._paths, *(path for child in children for path in child._files())]

    def _refuse_unknown(self) -> None:
        for key in self._values:
            if key not in self._asked:
                near = difflib.get_close_matches(key.lower(), self._asked, n=1)
                known = ", ".join(sorted(self._asked)) or "none"
                self.fail(key, "unknown key; " + (f"did you mean {near[0]!r}?" if near else f"known here: {known}"))
        for children in self._children.values():
            for child in children:
                child._refuse_unknown()

    def _name(self, key: str) -> str:
        return f"{self._place}.{key}" if self._place else key

    def _typed(self, key: str, value: Any, kind: type | tuple[type, ...], words: str) -> Any:
        if not isinstance(value, kind) or (isinstance(value, bool) and kind is not bool):
            self.fail(key, f"must be {words}, not {value!r}")
        return value

    def _choice(self, key: str, value: Any, choices: Collection[str]) -> str:
        text: str = self._typed(key, value, str, "text in quotes")
        if choices and text not in choices:
            self.fail(key, f"must be one of {', '.join(choices)}, not {text!r}")
        return text


def read_project(path: Path | None) -> Section:
    """The root table of the project file at `path`; an empty one for None."""
    if path is None:
        return Section({})
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the project file: {error.strerror}") from error
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        return Section(tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n")), path)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8; save the project file as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        hint = "; it has no-break spaces, as text copied from a web page does" if "\xa0" in text else ""
        raise ConfigError(f"{path}: not valid TOML: {error}{hint}") from error
