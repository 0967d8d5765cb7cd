"""How busscope's own processes start and stop. Used as a library, it leaves these settings to the program."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class _WithoutAsammdf:
    """python-can imports asammdf, and with it pandas, for an MF4 writer that busscope never uses: most of a second."""

    @staticmethod
    def find_spec(name: str, *_: object) -> None:
        if name == "asammdf" and "can.io.mf4" in sys.modules and not hasattr(sys.modules["can.io.mf4"], "MF4Reader"):
            raise ImportError(name)


def tune_process() -> None:
    """Call it before NumPy is imported."""
    # Rows of tables live for a batch and form no cycles; at the default threshold, looking for cycles among them took a
    # third of the time of a log of transactions.
    gc.set_threshold(200_000, 10, 20)
    sys.meta_path.insert(0, _WithoutAsammdf)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here uses it, and its idle threads spin
    if sys.platform == "linux":
        import ctypes

        # glibc would hand each batch's arrays back to the system and fault them in again, for a sixth of the time.
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def start_worker() -> None:
    """Leave Ctrl-C to the main process, and end when that does, even if it is killed."""
    import multiprocessing

    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def die_with_parent() -> None:
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()


@contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Ctrl-C, a termination request or a closed terminal calls `stop`, so that the run ends in order."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    wanted = [number for number in numbers if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda *_: stop()) for number in wanted}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
