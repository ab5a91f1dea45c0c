"""Put questions to SCIP side by side: in threads here, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass

from ...common.cluster import connect
from .subproblem import Answer, Question, ask


@dataclass(frozen=True)
class Workers:
    executor: Executor
    slots: int

    def answers(
        self, topics: Sequence[int], question: Callable[[int, int], Question | None]
    ) -> Iterator[tuple[int, Answer]]:
        """Each question is made as a worker falls free, from its topic and the number left."""
        waiting, running = list(topics)[::-1], dict[Future[Answer], int]()
        while waiting or running:
            while waiting and len(running) < self.slots:
                if (asked := question(waiting[-1], len(waiting))) is not None:
                    running[self.executor.submit(ask, asked)] = waiting[-1]
                waiting.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


@contextmanager
def open_workers(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        with ThreadPoolExecutor(jobs) as threads:
            yield Workers(threads, jobs)
    else:
        with connect(scheduler) as client:
            executor = client.get_executor(pure=False, retries=2)
            yield Workers(executor, max(sum(client.nthreads().values()), 1))
