"""Do the runs of a plan that its store does not hold yet."""

import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from ..common.errors import InputError, StoreWarning
from ..common.executor import Executor
from ..methods.result import Result
from ..solving.task import Task
from .controls import controls_of
from .executors import cluster, local
from .ledger import take_stock
from .plan import PlannedProblem, PlannedRun, plan_run, plan_solvers
from .recorder import Recorder
from .store import Store, exclusive, open_store
from .study import Study

Progress = Callable[[int, int, PlannedRun | None, Result | None], None]
"""Called with the runs done and planned: once at the start, and then with each finished run."""

REFERENCE_EFFORT = 4


@dataclass(frozen=True)
class Bench:
    """A locked results folder, and the processes that fill it."""

    store: Store
    recorder: Recorder
    executor: Executor[Task, Result]

    def publish(self, study: Study, runs: Sequence[PlannedRun]) -> None:
        """Make `runs` the ones that reports of this folder show."""
        rows = [(r.key, r.problem.key, r.problem.label, r.problem.network, r.solver) for r in runs]
        notes: dict[str, Any] = {"study": study.model_dump(mode="json")}
        for problem in {run.problem.key: run.problem for run in runs}.values():
            model = f"model:{problem.inp.content_hash}"
            notes[model] = problem.inp.text
            notes[f"problem:{problem.key}"] = {
                "model": model,
                "encoding": problem.inp.encoding,
                "options": problem.options.model_dump(),
            }
        if label := next((run.subject.label for run in runs), ""):
            labels = [*(self.store.note("labels") or []), label]
            notes |= {"labels": list(dict.fromkeys(labels)), f"plan:{label}": rows}
        self.store.set_plan(rows, notes)

    def complete(
        self,
        runs: Sequence[PlannedRun],
        progress: Progress | None = None,
        retry: Collection[str] = (),
    ) -> None:
        """Do the runs that the store lacks, and those that ended with a status in `retry`."""
        planned, pending = {run.key: run for run in runs}, dict[str, Task]()
        for key, entry in take_stock(self.store, runs, retry).items():
            run = planned[key]
            if entry.damaged:
                message = f"{run.label}: its stored row is damaged, so it runs again"
                warnings.warn(message, StoreWarning, stacklevel=2)
            if entry.same_as:
                self.store.copy(entry.same_as, key, run.task.run.model_dump())
            elif run.skip and not entry.stored:
                self.recorder.add(run, Result("skipped", run.skip, settings=run.task.settings), 0)
            elif not entry.stored:
                pending[key] = run.task
        report = progress or (lambda *_: None)
        report(len(planned) - len(pending), len(planned), None, None)
        done = count(len(planned) - len(pending) + 1)

        def keep(key: str, result: Result) -> None:
            self.recorder.add(planned[key], result, self.executor.slots())
            report(next(done), len(planned), planned[key], result)

        self.executor.run(iter(pending.items()), keep)

    def find_references(self, study: Study, problems: Iterable[PlannedProblem]) -> None:
        """Note what `search` finds at raised effort, as a yardstick from outside the study."""
        (solver,), limits = plan_solvers({"effort": REFERENCE_EFFORT}), study.limits(0)
        tasks, notes = dict[str, Task](), {}
        for problem in {each.key: each for each in problems if not each.subproblem}.values():
            run, name = plan_run(problem, solver, limits), f"reference:{problem.key}"
            notes[name] = {"run": run.stem, "limits": limits.model_dump()}
            known = self.store.note(name) or {}
            stopped = known.get("status") != "solved" and known.get("limits") != limits.model_dump()
            if known.get("run") != run.stem or stopped:
                tasks[name] = run.task

        def keep(name: str, result: Result) -> None:
            self.store.set_notes({name: notes[name] | {"status": result.status, "azp": result.azp}})

        self.executor.run(iter(tasks.items()), keep)

    def run_controls(self, study: Study, runs: Sequence[PlannedRun]) -> None:
        """Note the AZP that each control leaves. By default, only if methods are compared."""
        whole = (run for run in runs if not (run.skip or run.problem.subproblem))
        compares = len({run.task.solver.method for run in whole}) > 1
        if not (compares if study.controls is None else study.controls):
            return

        def keep(name: str, result: Result) -> None:
            self.store.set_notes({name: {"status": result.status, "azp": result.azp}})

        tasks = controls_of(runs).items()
        self.executor.run((each for each in tasks if not self.store.note(each[0])), keep)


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
