"""Do jobs side by side, in threads or on a Dask cluster, and hand over each answer as it comes."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Generic, TypeVar

from .errors import InputError
from .interrupts import uninterrupted

Key = TypeVar("Key")
Job = TypeVar("Job")
Answer = TypeVar("Answer")

_TRIES = 3
"""A worker may be lost by chance twice. A third time, it is the job that kills it."""
_LOOK_SECONDS = 0.5
"""Between looks at how many workers a cluster has, and at a signal that another thread took."""


class Closed(RuntimeError):
    """This process is ending, and took the job with it. That is no fault of the job."""


@dataclass(frozen=True)
class Executor(Generic[Job, Answer]):
    """Somewhere to do jobs."""

    submit: Callable[[Job], Future[Answer]]
    slots: Callable[[], int]
    """How many jobs can run at once, just now."""

    def results(self, jobs: Mapping[str, Job]) -> Iterator[tuple[str, Answer]]:
        """Each job's key and answer, once all have ended."""
        found: dict[str, Answer] = {}
        self.run(iter(jobs.items()), found.__setitem__)
        yield from found.items()

    def run(self, jobs: Iterator[tuple[Key, Job]], keep: Callable[[Key, Answer], None]) -> None:
        """Take each job as a slot falls free. No interrupt cuts `keep` short."""
        running = Running[Key](self)
        while True:
            for key, job in islice(jobs, max(self.slots() - len(running), 0)):
                running.start(key, job)
            if not running:
                return
            running.collect(keep)


class Running(Generic[Key]):
    """The jobs that an executor is working on. Ctrl-C may come at any point of waiting on them."""

    def __init__(self, executor: Executor[Any, Any]) -> None:
        self._executor, self._keys = executor, dict[Future[Any], Key]()
        # Unlike the rest of the threading library, this queue leaves no lock held if interrupted.
        self._finished = SimpleQueue[Future[Any]]()

    def __len__(self) -> int:
        return len(self._keys)

    def start(self, key: Key, job: Any) -> None:
        with uninterrupted():
            self._keys[future := self._executor.submit(job)] = key
            future.add_done_callback(self._finished.put)

    def collect(self, keep: Callable[[Key, Any], None]) -> list[Key]:
        """Wait a moment, give `keep` the jobs that have ended, and return their keys."""
        try:
            done = [self._finished.get(timeout=_LOOK_SECONDS)]
        except Empty:
            return []
        keys = []
        # Answers first, so that an error or an interrupt loses none that has ended.
        with uninterrupted():
            done += [self._finished.get() for _ in range(self._finished.qsize())]
            for future in sorted(done, key=lambda each: each.exception() is not None):
                keys.append(self._keys.pop(future))
                keep(keys[-1], future.result())
        return keys


@contextmanager
def in_threads(
    size: int, work: Callable[[Job], Answer], stop: Callable[[], object] = tuple
) -> Iterator[Executor[Job, Answer]]:
    """`stop` should end the jobs in hand, which are otherwise waited for."""
    threads = ThreadPoolExecutor(size)
    try:
        yield Executor(lambda job: threads.submit(work, job), lambda: size)
    finally:
        with uninterrupted():
            stop()
            threads.shutdown()


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: `pip install 'dask[distributed]'`") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None


@contextmanager
def on_cluster(
    address: str,
    work: Callable[[Job], Answer],
    was_killed: Callable[[Answer], bool] = lambda _: False,
) -> Iterator[Executor[Job, Answer]]:
    """A job is sent again if its worker is lost, or if its answer says that it `was_killed`."""
    client, remote = connect(address), set()
    from distributed import KilledWorker

    def send(future: Future[Answer], job: Job, tries: int) -> Future[Answer]:
        remote.add(submitted := client.submit(work, job, pure=False))
        submitted.add_done_callback(partial(settle, future, job, tries))
        return future

    def settle(future: Future[Answer], job: Job, tries: int, finished: Any) -> None:
        remote.discard(finished)
        try:
            lost = isinstance(finished.exception(), KilledWorker | Closed)
            if tries < _TRIES and (lost or was_killed(finished.result())):
                send(future, job, tries + 1)
            elif lost:
                raise InputError(
                    f"the cluster at {address} keeps losing the workers of one run, which "
                    "is not stored; check their memory, and run again to resume"
                )
            else:
                future.set_result(finished.result())
        except InputError as error:
            future.set_exception(error)
        except BaseException as error:
            future.set_exception(InputError(f"the cluster at {address} failed: {error!r}"))

    def slots() -> int:
        try:
            return max(sum(client.nthreads().values()), 1)
        except Exception as error:
            raise InputError(f"lost the Dask scheduler at {address}: {error!r}") from None

    with client:
        yield Executor(lambda job: send(Future(), job, 1), slots)
