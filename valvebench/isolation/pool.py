"""Warm children, shared by the threads of this process."""

import atexit
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..common.errors import InputError
from ..common.executor import Closed
from .child import Child, Launch


class Pool:
    """Lends an idle child of the kind that is asked for, or a new one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[Launch, list[Child]] = {}
        self._busy: set[Child] = set()
        self._closed = False

    @contextmanager
    def lend(self, launch: Launch = Launch()) -> Iterator[Child]:  # noqa: B008
        """If the pool is closed before the child has done its work, this raises `Closed`."""
        with self._lock:
            if self._closed:
                raise Closed
            idle = self._idle.setdefault(launch, [])
            while idle and not idle[-1].alive:
                idle.pop().close()
            child = idle.pop() if idle else Child(launch)
            self._busy.add(child)
        try:
            yield child
        except BaseException as error:
            if not isinstance(error, InputError):
                child.close()  # it may still be in the middle of its work
            raise
        finally:
            with self._lock:
                self._busy.remove(child)
                idle.append(child)
            if self._closed:
                raise Closed

    def close(self) -> None:
        with self._lock:
            self._closed = True
            children = self._busy.union(*self._idle.values())
        for child in children:
            child.close()


SHARED = Pool()
atexit.register(SHARED.close)
