"""Where a study's runs are done: in local processes, or on a Dask cluster."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial

from ..common.errors import InputError
from ..common.executor import Executor, in_threads, on_cluster
from ..isolation.pool import SHARED, Pool
from ..isolation.supervise import run_isolated
from ..methods.result import FrozenResult
from .fingerprint import fingerprint
from .plan import PlannedRun
from .tracking.instructions import count_instructions

_FROM_OUTSIDE = 1, 9, 15
"""SIGHUP, SIGKILL and SIGTERM, with which a batch system ends a worker."""


def _perform(pool: Pool, run: PlannedRun) -> FrozenResult:
    result = run_isolated(run.task, run.subject.work, pool=pool, timed=True)
    if run.subject.measure == "instructions" and result.status == "solved":
        count, why = count_instructions(run.public_call, pool)
        warnings = (*result.warnings, why) if why else result.warnings
        return replace(result, instructions=count, why_uncounted=why, warnings=warnings)
    return result


def local(jobs: int) -> AbstractContextManager[Executor[PlannedRun, FrozenResult]]:
    pool = Pool()
    return in_threads(jobs, partial(_perform, pool), pool.close)


def _run_remotely(job: tuple[PlannedRun, dict[str, str]]) -> FrozenResult:
    run, code = job
    if changed := [name for name, own in fingerprint(run.task).items() if code.get(name) != own]:
        raise InputError(
            f"a Dask worker has other code than ours ({', '.join(changed)}); install the same"
        )
    return _perform(SHARED, run)


@contextmanager
def cluster(address: str) -> Iterator[Executor[PlannedRun, FrozenResult]]:
    """Do runs on a Dask cluster. Each carries its model's text, so no disk need be shared."""
    with on_cluster(address, _run_remotely, lambda x: x.signal in _FROM_OUTSIDE) as remote:
        yield Executor(lambda run: remote.submit((run, fingerprint(run.task))), remote.slots)
