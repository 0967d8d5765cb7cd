import os
from pathlib import Path
from types import SimpleNamespace

import can  # noqa: F401 (if asammdf is the first to import it, python-can loses its MF4 reader)
import pytest

from busscope import compiled
from busscope.cli import main

compiled.WAIT = True


@pytest.fixture(scope="session")
def corpus():
    """The folder of real logs, which is not part of the project."""
    folder = os.environ.get("BUSSCOPE_CORPUS")
    if not folder:
        pytest.skip("BUSSCOPE_CORPUS is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parent.parent / "sample_logs"


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives `code`, `out` and `err`."""

    def run(*arguments):
        capsys.readouterr()
        try:
            main([str(argument) for argument in arguments])
            code = 0
        except SystemExit as stop:
            code = stop.code or 0
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run
