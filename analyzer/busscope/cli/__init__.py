"""The command line's entry, which turns every way of ending into an exit status."""

from __future__ import annotations

import atexit
import errno
import gc
import io
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from typing import Any, TextIO, cast

from busscope.cli.progress import discard_output
from busscope.errors import BusscopeError
from busscope.processes import tune_process
from busscope.words import printable


class _Output:
    """Standard output, on which a closed pipe is a `BrokenPipeError` everywhere. Windows reports it as EINVAL."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> Any:
        return self._call(self._stream.write, text)

    def writelines(self, lines: Iterable[str]) -> None:
        self._call(self._stream.writelines, lines)

    def flush(self) -> None:
        self._call(self._stream.flush)

    @staticmethod
    def _call(method: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return method(*arguments)
        except OSError as error:
            if error.errno == errno.EINVAL:
                raise BrokenPipeError(errno.EPIPE, "Broken pipe") from error
            raise


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 done, 1 `--fail-on` met or part of a batch failed, 2 unusable input, 130 Ctrl-C."""
    tune_process()
    atexit.register(gc.freeze)  # spares the interpreter's last collections
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    output = cast(TextIO, _Output(sys.stdout))
    try:
        try:
            from busscope.cli.app import build_app

            with redirect_stdout(output):
                build_app(*(sys.argv[1:2] if arguments is None else arguments[:1]))(arguments, prog_name="busscope")
        finally:
            output.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BusscopeError as error:
        print("busscope:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        discard_output()
        if not isinstance(error, BrokenPipeError):
            print(f"busscope: {printable(str(error.filename or 'output'))}: {error.strerror or error}", file=sys.stderr)
            sys.exit(2)
