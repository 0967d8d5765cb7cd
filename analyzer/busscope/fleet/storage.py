"""Files by path or, with the `cluster` extra, by fsspec URL."""

from __future__ import annotations

import glob
import os
import posixpath
import re
import secrets
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from busscope.errors import ConfigError, OutputError
from busscope.output.safe import HIDDEN, Inputs, check_replaceable, foreign, writing
from busscope.output.staging import Staging, below, recover

EXTRA = "needs the cluster extra; in busscope's folder run: pip install '.[cluster]'"

Test = Callable[[Path], bool]


class Local:
    def locate(self, name: str) -> str:
        """The one spelling of a name that is the same from every working directory."""
        return Path(name).resolve().as_posix()

    def is_file(self, name: str) -> bool:
        return os.path.isfile(name)

    def is_folder(self, name: str) -> bool:
        return os.path.isdir(name)

    def below(self, folder: str) -> list[str]:
        return sorted(path.as_posix() for path in Path(folder).rglob("*") if path.is_file())

    def matching(self, pattern: str) -> list[str]:
        return sorted(Path(name).as_posix() for name in glob.glob(pattern, recursive=True))

    def version(self, name: str) -> str:
        """Changes when the file does."""
        status = os.stat(name)
        return f"{status.st_size}:{status.st_mtime_ns}"

    def read(self, name: str) -> bytes:
        return Path(name).read_bytes()

    @contextmanager
    def fetched(self, name: str) -> Iterator[Path]:
        yield Path(name)

    @contextmanager
    def reserved(self, folder: str) -> Iterator[None]:
        """Keep other runs out of `folder`."""
        with Staging(Path(folder), lambda _: False):
            recover(Path(folder))
            try:
                yield
            finally:
                with suppress(OutputError, OSError):  # after workers that died
                    recover(Path(folder))

    def check(self, name: str, ours: Test, inputs: Inputs) -> None:
        """Raise unless `name` is free or may be replaced."""
        check_replaceable(Path(name), ours, inputs)

    @contextmanager
    def replacing(
        self, folder: str, key: str, ours: Test, inputs: Inputs, *, earlier: Sequence[str] = (), last: str = ""
    ) -> Iterator[Path]:
        """Gives a folder to fill, whose files then go into `folder`, in place of those of `earlier` that are `ours`."""
        with writing(folder), Staging(Path(folder), ours, inputs, key=f"-{key}") as staging:
            yield staging.path
            places = (Path(folder, name) for name in earlier)
            staging.commit(
                [path for path in places if path.is_file() and not path.is_symlink() and ours(path)], last=last
            )


class Remote(Local):
    def __init__(self, url: str) -> None:
        try:
            import fsspec
        except ImportError as error:
            raise ConfigError(f"{url}: a URL {EXTRA}") from error
        try:
            self._fs: Any = fsspec.core.url_to_fs(url, use_listings_cache=False)[0]
        except (ImportError, ValueError) as error:
            raise ConfigError(f"{url}: {error}") from error

    def locate(self, name: str) -> str:
        return name.rstrip("/")

    def is_file(self, name: str) -> bool:
        return bool(self._fs.isfile(name))

    def is_folder(self, name: str) -> bool:
        return bool(self._fs.isdir(name))

    def below(self, folder: str) -> list[str]:
        return sorted(map(self._fs.unstrip_protocol, self._fs.find(folder)))

    def matching(self, pattern: str) -> list[str]:
        return sorted(map(self._fs.unstrip_protocol, self._fs.glob(pattern)))

    def version(self, name: str) -> str:
        return str(self._fs.ukey(name))

    def read(self, name: str) -> bytes:
        return bytes(self._fs.cat_file(name))

    @contextmanager
    def fetched(self, name: str) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="busscope-", ignore_cleanup_errors=True) as scratch:
            file = Path(scratch, "file" + re.sub(r"[^.\w]", "", posixpath.splitext(name)[1][:10]))
            self._fs.get_file(name, str(file))
            yield file

    @contextmanager
    def reserved(self, folder: str) -> Iterator[None]:
        """An object store has no locks. Runs share no work files there, so neither harms the other's."""
        yield

    def check(self, name: str, ours: Test, inputs: Inputs) -> None:
        if self._fs.exists(name) and not self._is_ours(name, ours):
            raise foreign(name)

    def _is_ours(self, name: str, ours: Test) -> bool:
        if not self.is_file(name):
            return False
        with self.fetched(name) as file:
            return ours(file)

    @contextmanager
    def replacing(
        self, folder: str, key: str, ours: Test, inputs: Inputs, *, earlier: Sequence[str] = (), last: str = ""
    ) -> Iterator[Path]:
        """Nothing is removed until all is uploaded. Dataset readers skip names that start with a dot."""
        with writing(folder), tempfile.TemporaryDirectory(prefix="busscope-", ignore_cleanup_errors=True) as scratch:
            yield Path(scratch)
            new = sorted(below(Path(scratch)), key=lambda name: name == last)
            for name in new:
                self.check(f"{folder}/{name}", ours, inputs)
            stale = [name for name in earlier if name not in new and self._is_ours(f"{folder}/{name}", ours)]
            uploads = {name: f"{folder}/{HIDDEN}{secrets.token_hex(8)}.partial" for name in new}
            try:
                self._fs.makedirs(folder, exist_ok=True)
                for name, hidden in uploads.items():
                    self._fs.put_file(str(Path(scratch, name)), hidden)
                if len(new) > 1 and self.is_file(f"{folder}/{last}"):
                    self._fs.rm(f"{folder}/{last}")
                for name in new:
                    self._fs.makedirs(posixpath.dirname(f"{folder}/{name}"), exist_ok=True)
                    self._fs.mv(uploads[name], f"{folder}/{name}")
                    del uploads[name]
            finally:
                for hidden in uploads.values():
                    with suppress(OSError):
                        self._fs.rm(hidden)
            for name in stale:
                self._fs.rm(f"{folder}/{name}")


def storage(name: str) -> Local:
    return Remote(name) if "://" in name else Local()
