"""Puts off Ctrl-C and its relatives until a worker has tidied up."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

# Launchers often send a signal to both the process and its group. Only a later one is the user insisting.
_ECHO_SECONDS = 1.0


@contextmanager
def deferred_signals(notify: Callable[[], None]) -> Iterator[None]:
    """Within the block, the first signal only calls `notify`. It has its usual effect when the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    process = os.getpid()
    first: tuple[int, float] | None = None
    previous = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    previous = {number: handler for number, handler in previous.items() if handler not in (signal.SIG_IGN, None)}

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def handle(number: int, _frame: object) -> None:
        nonlocal first
        # A process pool's children inherit this handler when they are forked.
        if os.getpid() != process or (first and time.monotonic() - first[1] > _ECHO_SECONDS):
            first = None
            restore()
            signal.raise_signal(number)
        elif first is None:
            first = number, time.monotonic()
            notify()

    for number in previous:
        signal.signal(number, handle)
    try:
        yield
    finally:
        restore()
    if first:
        signal.raise_signal(first[0])
