"""Ctrl-C, SIGTERM and a closed terminal ask a run to stop, so that it can keep what it has."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from consensim._startup import ending_signals

# A further signal within this time of the first is the same request: a nervous finger, or a wrapper passing it on.
SAME_REQUEST_SECONDS = 3.0
# Set by a caller that wants to stop the work itself, as `run_async` does when it is cancelled.
CALLERS_STOP = ContextVar[threading.Event | None]("stop", default=None)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Gives an event that the first signal sets.

    A Ctrl-C or SIGTERM that comes well after the first raises KeyboardInterrupt, in case the user's code is stuck.
    """
    stop = CALLERS_STOP.get() or threading.Event()
    first_at = 0.0

    def ask_to_stop(number: int, _: object) -> None:
        nonlocal first_at
        if not stop.is_set():
            first_at = time.monotonic()
            stop.set()
        elif number in (signal.SIGINT, signal.SIGTERM) and time.monotonic() - first_at > SAME_REQUEST_SECONDS:
            raise KeyboardInterrupt

    numbers = ending_signals() if threading.current_thread() is threading.main_thread() else []
    handlers_before = {number: signal.signal(number, ask_to_stop) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in handlers_before.items():
            signal.signal(number, handler or signal.SIG_DFL)
