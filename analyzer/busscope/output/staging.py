"""Puts a set of files in place whole or not at all, by the rule in `safe`."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Self

from busscope.errors import OutputError
from busscope.output.safe import HIDDEN, NO_INPUTS, Inputs, cause, check_replaceable, locked, settle, writing

_PARTIAL = f"{HIDDEN}partial"


class Staging:
    """Build files under `path`, a hidden folder inside `target`, then `commit` them. Use it in a `with` block.

    It holds a lock, so a second one for the same `target` and `key` is refused. `ours` tells which files may be
    replaced. Earlier files are moved aside, not removed, until all new ones are in place. If that fails they are moved
    back; after a kill, the next run does that from the journal.
    """

    def __init__(
        self, target: Path, ours: Callable[[Path], bool], inputs: Inputs = NO_INPUTS, *, key: str = ""
    ) -> None:
        self.target, self._ours, self._inputs = target, ours, inputs
        self._root = target / f"{_PARTIAL}{key}"
        self.path, self._aside, self._journal = self._root / "new", self._root / "old", self._root / "journal.json"
        with writing(target), ExitStack() as stack:
            if os.path.lexists(target) and not target.is_dir():
                raise OutputError(f"{target}: is a file, not a folder")
            stack.enter_context(locked(target / f"{self._root.name}.lock", target))
            self._clear()
            stack.callback(self._leave)
            self.path.mkdir(parents=True)
            self.close = stack.pop_all().close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def check(self, names: Iterable[str]) -> None:
        """Raise if one of these files could not be put in place."""
        with writing(self.target):
            for name in names:
                place = self.target / name
                if place.parent != self.target and os.path.lexists(place.parent) and not place.parent.is_dir():
                    raise OutputError(f"{place.parent}: is a file, not a folder; move it or write elsewhere")
                check_replaceable(place, self._ours, self._inputs)

    def commit(self, earlier: Sequence[Path] = (), *, last: str = "") -> None:
        """Move in what was built, and drop the `earlier` set. The file `last` vouches for the rest, old and new."""
        with writing(self.target):
            new = sorted(below(self.path), key=lambda name: name == last)
            self.check(new)
            old = {path.relative_to(self.target).as_posix() for path in earlier if path not in self._inputs}
            old |= {name for name in new if os.path.lexists(self.target / name)}
            for name in new if old else ():
                settle(self.path / name)
            draft = self._root / "journal"
            draft.write_text(json.dumps({name: _stamp(self.path / name) for name in new}))
            draft.replace(self._journal)
        for name in sorted(old, key=lambda name: (name != last, name)):
            self._swap(name, self.target, self._aside)
        for name in new:
            self._swap(name, self.path, self.target)
        self._prune(old)

    def _swap(self, name: str, source: Path, destination: Path) -> None:
        try:
            # Where case does not count, two spellings are one file, which may have gone already.
            if source != self.target or os.path.lexists(source / name):
                _move(source / name, destination / name)
        except OSError as error:
            try:
                self._undo()
                outcome = "The folder is as it was"
            except OSError:
                outcome = f"The earlier files are in {self._aside}, and the next run puts them back"
            raise OutputError(f"{self.target / name}: cannot be replaced: {cause(error)}. {outcome}") from error

    def rescue(self) -> Path | None:
        """After a failed `commit`: keep what was built in a folder of its own, and return that."""
        place = next(path for n in count(1) if not os.path.lexists(path := self.target / f"rescued-{n}"))
        with suppress(OSError):
            if not self._journal.exists():
                return self.path.rename(place)
        return None

    def _undo(self) -> None:
        """Take back a commit that did not end. It may be cut short itself, and run again."""
        if not self._journal.exists():
            return
        new = json.loads(self._journal.read_bytes())
        if any(os.path.lexists(self.path / name) for name in new):
            for name, stamp in reversed(new.items()):
                place = self.target / name
                if not os.path.lexists(self.path / name) and place.exists() and _stamp(place) == stamp:
                    _move(place, self.path / name)
            for name in sorted(below(self._aside), key=lambda name: name == [*new][-1]):
                _move(self._aside / name, self.target / name)
            self._prune(new)
        self._journal.unlink()

    def _prune(self, names: Iterable[str]) -> None:
        if self._root.name == _PARTIAL:  # with a key, other stagings may be about to use the same folders
            for folder in {(self.target / name).parent for name in names} - {self.target}:
                with suppress(OSError):
                    folder.rmdir()

    def _clear(self) -> None:
        self._undo()
        if os.path.lexists(self._root):
            shutil.rmtree(self._root)

    def _leave(self) -> None:
        with suppress(OSError):
            self._clear()


def recover(target: Path) -> None:
    """Clear up after the stagings with a key whose runs were killed."""
    for key in {path.name.removeprefix(_PARTIAL).removesuffix(".lock") for path in target.glob(f"{_PARTIAL}-*")}:
        Staging(target, lambda _: False, key=key).close()


def below(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns]


def _move(file: Path, place: Path) -> None:
    if os.path.lexists(place):
        raise FileExistsError(None, f"{place} is in the way of {file}")
    place.parent.mkdir(parents=True, exist_ok=True)
    file.replace(place)
