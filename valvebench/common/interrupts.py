"""Make Ctrl-C safe.

Python raises `KeyboardInterrupt` between any two instructions of the main thread. Inside the
threading library, that can leave a lock held for good; inside a finaliser, it is swallowed.
"""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
INTERRUPTED = 130
"""The exit status."""
_GRACE_SECONDS = 3.0
"""A tidy stop takes well under a second."""


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back a `KeyboardInterrupt` until this short block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    held = [each for each in STOP_SIGNALS if signal.getsignal(each) is signal.default_int_handler]
    try:
        for each in held:
            signal.signal(each, lambda number, _: caught.append(number))
        yield
    finally:
        for each in held:
            signal.signal(each, signal.default_int_handler)
        if caught:
            raise KeyboardInterrupt


def exit_soon_after_interrupt() -> threading.Event:
    """End this process shortly after a stop signal, even if the exception never arrives.

    That loses nothing: stores and files are written whole, and each worker has a watchdog.
    The event is set by the signal.
    """
    listener, bell = socket.socketpair()
    bell.setblocking(False)
    signal.set_wakeup_fd(bell.detach(), warn_on_full_buffer=False)
    interrupted = threading.Event()

    def watch() -> None:
        while listener.recv(1)[0] not in STOP_SIGNALS:
            pass
        interrupted.set()
        time.sleep(_GRACE_SECONDS)
        os._exit(INTERRUPTED)

    threading.Thread(target=watch, daemon=True).start()
    return interrupted
