"""Do the runs of a plan that its store does not hold yet."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..methods.result import Result
from .executors import Executor, cluster, local
from .plan import PlannedRun
from .recorder import Recorder
from .store import Store, exclusive, open_store
from .study import Study

Progress = Callable[[int, int, PlannedRun | None, Result | None], None]
"""Called with the runs done and planned: once at the start, and then with each finished run."""


@dataclass(frozen=True)
class Bench:
    """A locked results folder, and the processes that fill it."""

    store: Store
    recorder: Recorder
    executor: Executor

    def publish(self, study: Study, runs: Sequence[PlannedRun]) -> None:
        """Make `runs` the ones that reports of this folder show."""
        rows = [(r.key, r.problem.key, r.problem.label, r.problem.network, r.solver) for r in runs]
        notes: dict[str, Any] = {"study": study.model_dump(mode="json")}
        for problem in {run.problem.key: run.problem for run in runs}.values():
            model = f"model:{problem.source.content_hash}"
            notes[model] = problem.source.text
            notes[f"problem:{problem.key}"] = {
                "model": model,
                "encoding": problem.source.encoding,
                "options": problem.options.model_dump(),
            }
        self.store.set_plan(rows, notes)

    def complete(self, runs: Sequence[PlannedRun], progress: Progress | None = None) -> None:
        planned = {run.key: run for run in runs}
        finished = self.store.finished()
        pending = {key: run for key, run in planned.items() if key not in finished}
        for key, run in list(pending.items()):
            if run.skip:
                self.recorder.add(key, Result("skipped", run.skip, settings=run.task.settings), 0)
                del pending[key]
        report = progress or (lambda *_: None)
        report(len(planned) - len(pending), len(planned), None, None)
        results = self.executor.results({key: run.task for key, run in pending.items()})
        for done, (key, result) in enumerate(results, len(planned) - len(pending) + 1):
            self.recorder.add(key, result, self.executor.slots())
            report(done, len(planned), planned[key], result)


@contextmanager
def open_bench(folder: Path, jobs: int = 1, scheduler: str | None = None) -> Iterator[Bench]:
    if jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    with (
        cluster(scheduler) if scheduler else local(jobs) as executor,
        exclusive(folder),
        open_store(folder, create=True) as store,
    ):
        yield Bench(store, Recorder(store, folder), executor)
