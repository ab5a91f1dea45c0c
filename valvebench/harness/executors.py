"""Where a study's tasks run: in local processes, or on a Dask cluster."""

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ..common.errors import InputError
from ..common.executor import Executor, in_threads, on_cluster
from ..methods.result import Result
from ..solving.task import Task
from .fingerprint import fingerprint
from .pool import WorkerPool, run_isolated


def local(jobs: int) -> AbstractContextManager[Executor[Task, Result]]:
    pool = WorkerPool()
    return in_threads(jobs, pool.run, pool.close)


def _run_remotely(job: tuple[Task, dict[str, str]]) -> Result:
    task, code = job
    if changed := [name for name, own in fingerprint(task).items() if code.get(name) != own]:
        raise InputError(
            f"a Dask worker has other code than ours ({', '.join(changed)}); install the same"
        )
    return run_isolated(task)


def _was_killed(result: Result) -> bool:
    """Say whether a run was killed from outside, as when a batch system ends a worker."""
    return result.status == "crashed" and bool(re.search(r"signal (1|9|15)\b", result.message))


@contextmanager
def cluster(address: str) -> Iterator[Executor[Task, Result]]:
    """Run tasks on a Dask cluster. Each carries its model's text, so no disk need be shared."""
    with on_cluster(address, _run_remotely, _was_killed) as remote:
        yield Executor(lambda task: remote.submit((task, fingerprint(task))), remote.slots)
