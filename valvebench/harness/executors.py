"""Run tasks on local processes or on a Dask cluster, yielding each result as it comes."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from ..common.cluster import connect
from ..common.errors import InputError
from ..methods.result import Result
from .fingerprint import fingerprint
from .pool import Closed, Pool, run_isolated
from .task import Task

_TRIES = 3


@dataclass(frozen=True)
class Executor:
    submit: Callable[[Task], "Future[Result]"]
    slots: Callable[[], int]
    """How many tasks can run at once, just now."""

    def results(self, tasks: dict[str, Task]) -> Iterator[tuple[str, Result]]:
        waiting, running = iter(tasks.items()), dict[Future[Result], str]()
        left = len(tasks)
        while left:
            for key, task in islice(waiting, max(self.slots() - len(running), 0)):
                running[self.submit(task)] = key
            done, _ = wait(running, timeout=2, return_when=FIRST_COMPLETED)
            # Results first, so that an error in one task loses none that ended with it.
            for future in sorted(done, key=lambda each: each.exception() is not None):
                left -= 1
                yield running.pop(future), future.result()


@contextmanager
def local(jobs: int) -> Iterator[Executor]:
    pool = Pool()
    with ThreadPoolExecutor(jobs) as threads:
        try:
            yield Executor(lambda task: threads.submit(pool.run, task), lambda: jobs)
        finally:
            pool.close()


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
