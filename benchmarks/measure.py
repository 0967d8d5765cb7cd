"""Times a whole process."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts at its parent's size, so a small process in between does the measuring.
_WAITER = """
import os, subprocess, sys, time
began = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), end=" ")
print(usage.ru_utime + usage.ru_stime)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s ({self.cpu:.2f} of CPU), {self.megabytes:,.0f} MB"


def measure(
    module: str, *arguments: object, output: Path | None = None, repeats: int = 1, env: Mapping[str, str] | None = None
) -> Cost:
    """The median wall time and the highest peak resident memory of `python -m module`, writing to a fresh `output`."""
    costs = []
    for _ in range(repeats):
        if output:
            shutil.rmtree(output, ignore_errors=True)
        os.sync()  # or the last run's files are written back during this one
        command = [sys.executable, "-c", _WAITER, sys.executable, "-m", module, *map(str, arguments)]
        run = subprocess.run(command, capture_output=True, text=True, check=False, env={**os.environ, **(env or {})})
        if run.returncode:
            raise RuntimeError(f"{module} {arguments} failed:\n{run.stderr}")
        costs.append(Cost(*map(float, run.stdout.split())))
        time.sleep(0.1)
    return sorted(costs)[len(costs) // 2]._replace(megabytes=max(cost.megabytes for cost in costs))
