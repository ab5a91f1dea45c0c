"""Run tasks on local processes or on a Dask cluster, handing over each result as it comes."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from ..common.cluster import connect
from ..common.errors import InputError
from ..common.interrupts import uninterrupted
from ..methods.result import Result
from ..solving.task import Task
from .fingerprint import fingerprint
from .pool import Closed, Pool, run_isolated

Key = TypeVar("Key")

_TRIES = 3
_LOOK_SECONDS = 0.5
"""Between looks at how many workers a cluster has, and at a signal that another thread took."""


@dataclass(frozen=True)
class Executor:
    submit: Callable[[Task], "Future[Result]"]
    slots: Callable[[], int]
    """How many tasks can run at once, just now."""

    def results(self, tasks: dict[str, Task]) -> Iterator[tuple[str, Result]]:
        """Each task's key and result, once all have ended."""
        found: dict[str, Result] = {}
        self.run(tasks, found.__setitem__)
        yield from found.items()

    def run(self, tasks: dict[str, Task], keep: Callable[[str, Result], None]) -> None:
        """Give each task's key and result to `keep`, which no interrupt cuts short."""
        waiting, running = iter(tasks.items()), Running[str](self)
        while True:
            for key, task in islice(waiting, max(self.slots() - len(running), 0)):
                running.start(key, task)
            if not running:
                return
            running.collect(keep)


class Running(Generic[Key]):
    """The tasks that an executor is working on. Ctrl-C may come at any point of waiting on them."""

    def __init__(self, executor: Executor) -> None:
        self._executor, self._keys = executor, dict[Future[Result], Key]()
        # Unlike the rest of the threading library, this queue leaves no lock held if interrupted.
        self._finished = SimpleQueue[Future[Result]]()

    def __len__(self) -> int:
        return len(self._keys)

    def start(self, key: Key, task: Task) -> None:
        with uninterrupted():
            self._keys[future := self._executor.submit(task)] = key
            future.add_done_callback(self._finished.put)

    def collect(self, keep: Callable[[Key, Result], None]) -> list[Key]:
        """Wait a moment, give `keep` the tasks that have ended, and return their keys."""
        try:
            done = [self._finished.get(timeout=_LOOK_SECONDS)]
        except Empty:
            return []
        keys = []
        # Results first, so that an error or an interrupt loses none that has ended.
        with uninterrupted():
            done += [self._finished.get() for _ in range(self._finished.qsize())]
            for future in sorted(done, key=lambda each: each.exception() is not None):
                keys.append(self._keys.pop(future))
                keep(keys[-1], future.result())
        return keys


@contextmanager
def local(jobs: int) -> Iterator[Executor]:
    pool, threads = Pool(), ThreadPoolExecutor(jobs)
    try:
        yield Executor(lambda task: threads.submit(pool.run, task), lambda: jobs)
    finally:
        with uninterrupted():
            pool.close()
            threads.shutdown()


def _run_remotely(task: Task, code: dict[str, str]) -> Result:
    if changed := [name for name, own in fingerprint(task).items() if code.get(name) != own]:
        raise InputError(
            f"a Dask worker has other code than ours ({', '.join(changed)}); install the same"
        )
    return run_isolated(task)


def _was_killed(result: Result) -> bool:
    """From outside, as when a batch system ends a worker and all its processes."""
    return result.status == "crashed" and bool(re.search(r"signal (1|9|15)\b", result.message))


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    """Each task carries its network's text, so the workers need no shared file system."""
    client = connect(address)
    from distributed import KilledWorker

    remote = set()

    def submit(task: Task) -> Future[Result]:
        future: Future[Result] = Future()

        def send(tries: int) -> None:
            submitted = client.submit(_run_remotely, task, fingerprint(task), pure=False)
            remote.add(submitted)
            submitted.add_done_callback(partial(settle, tries))

        def settle(tries: int, finished: Any) -> None:
            remote.discard(finished)
            try:
                try:
                    result = finished.result()
                except (KilledWorker, Closed):
                    if tries == _TRIES:
                        raise InputError(
                            f"the cluster at {address} keeps losing the workers of one run, which "
                            "is not stored; check their memory, and run again to resume"
                        ) from None
                    return send(tries + 1)
                if _was_killed(result) and tries < _TRIES:
                    return send(tries + 1)
                future.set_result(result)
            except InputError as error:
                future.set_exception(error)
            except BaseException as error:
                future.set_exception(InputError(f"the cluster at {address} failed: {error!r}"))

        send(1)
        return future

    def slots() -> int:
        try:
            return max(sum(client.nthreads().values()), 1)
        except Exception as error:
            raise InputError(f"lost the Dask scheduler at {address}: {error!r}") from None

    with client:
        yield Executor(submit, slots)
