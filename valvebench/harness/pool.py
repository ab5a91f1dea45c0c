"""Warm workers, shared by the threads of this process."""

import atexit
import threading
from collections.abc import Callable

from ..common.errors import InputError
from ..common.executor import Closed
from ..methods.result import Result
from ..solving.task import Task
from .study_task import is_counted
from .worker import Paused, Worker


class WorkerPool:
    """Gives each task an idle child process, or a new one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._closed = False

    def run(self, task: Task, tell: Callable[[str], None] | None = None) -> Result:
        with self._lock:
            if self._closed:
                raise Closed
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else Worker()
            self._busy.add(worker)
        try:
            result = worker.run(task, tell)
            uncounted = is_counted(task) and result.instructions is None
            if self._closed and (result.status == "crashed" or uncounted):
                raise Closed
            return result
        except InputError:
            raise
        except Paused:
            worker.close()
        except BaseException:
            worker.close()  # it is still in the middle of the task
            raise
        finally:
            with self._lock:
                self._busy.remove(worker)
                self._idle.append(worker)
        return self.run(task, tell)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            workers = [*self._idle, *self._busy]
        for worker in workers:
            worker.close()


_SHARED = WorkerPool()
atexit.register(_SHARED.close)


def run_isolated(task: Task, tell: Callable[[str], None] | None = None) -> Result:
    """Run in a child process that stays warm for the next call."""
    return _SHARED.run(task, tell)
