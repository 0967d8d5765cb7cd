"""The inputs that the groups share, and how they run busscope."""

from __future__ import annotations

import compileall
import json
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import busscope
import busscope_plugins
from benchmarks import traffic
from benchmarks.measure import Cost, measure
from benchmarks.writers import WRITERS
from busscope import compiled
from busscope.batch import Batch

SAMPLE = Path(__file__).parent.parent / "sample_logs" / "mixed_machine.log"


@dataclass(frozen=True)
class Bench:
    folder: Path
    frames: int
    repeats: int
    peers: bool
    short: bool = False

    @property
    def medium(self) -> int:
        """The frames of the smaller inputs: 2 M by default."""
        return self.frames * 2 // 5

    @property
    def out(self) -> Path:
        return self.folder / "out"

    def log(self, name: str, make: Callable[[int], Iterable[Batch]], frames: int = 0) -> Path:
        path = self.folder / f"{frames or self.frames}-{name}"
        if not path.exists():
            WRITERS[path.suffix](partial_path := path.with_name(f"partial{path.suffix}"), make(frames or self.frames))
            partial_path.rename(path)
        return path

    def described(self, suffix: str, messages: int = 50, frames: int = 0) -> tuple[Path, Path]:
        """A log, and the database that describes all of it."""
        (dbc := self.folder / f"{messages}.dbc").write_text(traffic.database(messages))
        return self.log(f"{messages}{suffix}", partial(traffic.of_database, messages=messages), frames), dbc

    def convert(self, *arguments: object, repeats: int = 0) -> Cost:
        arguments = ("convert", *arguments, "-o", self.out)
        return measure("busscope", *arguments, output=self.out, repeats=repeats or self.repeats)

    def summary(self) -> dict:
        return json.loads((self.out / "summary.json").read_text("utf-8"))

    def analyze(self, *arguments: object, repeats: int = 0) -> Cost:
        return measure("busscope", "analyze", *arguments, repeats=repeats or self.repeats)

    def warm_up(self) -> None:
        """Leave the bytecode as `pip install` does, and the machine code as a first run does."""
        for package in (busscope, busscope_plugins):
            compileall.compile_dir(package.__path__[0], quiet=2)
        compiled.WAIT = True
        for suffix in (".log", ".asc"):
            log, dbc = self.described(suffix, frames=100_000)
            busscope.analyze(log, dbc=[dbc], tz="UTC").arrow("signals")


@contextmanager
def just_installed() -> Iterator[dict[str, str]]:
    """The environment of a first run. Leaving it waits for the compilers, which would slow the next measurement."""
    with tempfile.TemporaryDirectory() as empty:
        yield {"NUMBA_CACHE_DIR": empty}
        deadline = time.monotonic() + 120
        while any(Path(empty).glob("*.lock")) and time.monotonic() < deadline:
            time.sleep(0.2)
