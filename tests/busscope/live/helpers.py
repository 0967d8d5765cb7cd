"""A busscope process, and a pseudo-terminal that plays the adapter."""

import os
import select
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

pty = pytest.importorskip("pty")
tty = pytest.importorskip("tty")


class Adapter:
    """The far end of a serial line, reached through a link so that it can be plugged in again."""

    def __init__(self, link):
        self.link = link
        self.plug()

    def plug(self):
        self.master, self.slave = pty.openpty()
        tty.setraw(self.slave)
        self.link.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.link.unlink()
        os.close(self.master)
        os.close(self.slave)

    def send(self, data):
        while data:
            data = data[os.write(self.master, data) :]

    def received(self, until=b""):
        data = b""
        while select.select([self.master], [], [], 60 if until not in data else 0)[0]:
            data += os.read(self.master, 4096)
        return data


@contextmanager
def listening(*arguments):
    command = [sys.executable, "-m", "busscope", "live", "--no-tui", "--duration", "120", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, start_new_session=True) as process:
        try:
            process.said = ""
            while "Listening" not in process.said:
                line = process.stderr.readline()
                assert line, process.said
                process.said += line
            yield process
        finally:
            process.kill()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def line_with(process, words):
    for line in process.stdout:
        if words in line:
            return line
    raise AssertionError(f"no line with {words!r}")
