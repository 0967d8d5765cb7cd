"""Generates the inputs and times whole processes side by side: python -m benchmarks [GROUP...]

It needs a POSIX system, about 6 GB of temporary disk and half an hour; with --short, 3 GB and five minutes.
docs/performance.md holds the results.
"""

import argparse
import os
import platform
import tempfile
import time
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.groups import GROUPS, SHORT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=f"{', '.join(GROUPS)}; all by default")
    parser.add_argument("--frames", type=int, default=5_000_000, help="the size of the ordinary inputs")
    parser.add_argument("--repeats", type=int, default=3, help="runs of busscope; the median counts")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the inputs here, and use those it holds")
    parser.add_argument("--no-peers", action="store_true", help="time only busscope")
    parser.add_argument(
        "--short", action="store_true", help=f"{', '.join(SHORT)}, with the slowest peer timed on a part of its log"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"no group {unknown.pop()!r}")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        bench = Bench(folder, arguments.frames, arguments.repeats, not arguments.no_peers, arguments.short)
        bench.warm_up()
        for name in arguments.groups or (SHORT if arguments.short else GROUPS):
            began = time.monotonic()
            print(f"\n## {name}: {GROUPS[name].__doc__}\n")
            for row in GROUPS[name](bench):
                print("|", " | ".join(map(str, row)), "|", flush=True)
            print(f"\n({time.monotonic() - began:.0f} s, with making the inputs)")


if __name__ == "__main__":
    main()
