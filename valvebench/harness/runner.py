"""Do the runs of a plan that its store does not hold yet."""

import json
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from ..common.errors import InputError, StoreWarning
from ..common.executor import Executor
from ..methods.result import FrozenResult
from .controls import controls_of
from .executors import cluster, local
from .ledger import take_stock
from .plan import PlannedRun, plan_run, plan_solvers
from .problems import PlannedProblem
from .store import Store, exclusive, open_store, pack
from .study import Study
from .subject import Subject

Progress = Callable[[int, int, PlannedRun | None, FrozenResult | None], None]
"""Called with the runs done and planned: once at the start, and then with each finished run."""

REFERENCE_EFFORT = 4


@dataclass(frozen=True)
class Bench:
    """A locked results folder, and the processes that fill it."""

    store: Store
    executor: Executor[PlannedRun, FrozenResult]

    def publish(self, study: Study, runs: Sequence[PlannedRun]) -> None:
        """Make `runs` the ones that reports of this folder show."""
        rows = [(run.key, *run.labels.values()) for run in runs]
        notes: dict[str, Any] = {"study": study.model_dump(mode="json")}
        notes["baseline"] = next((run.solver for run in runs if run.is_baseline), "")
        notes["held out"] = sorted({run.problem.key for run in runs if run.problem.held_out})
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
        planned = {run.key: run for run in runs}
        pending = []
        for key, entry in take_stock(self.store, runs, retry).items():
            run = planned[key]
            if entry.damaged:
                message = f"{run.label}: its stored row is damaged, so it runs again"
                warnings.warn(message, StoreWarning, stacklevel=2)
            if entry.same_as:
                self.store.copy(entry.same_as, key, run.task.run.model_dump())
            elif run.skip and not entry.stored:
                self.record(run, FrozenResult("skipped", run.skip, settings=run.task.settings))
            elif not entry.stored:
                pending.append((run, run))
        report = progress or (lambda *_: None)
        report(len(planned) - len(pending), len(planned), None, None)
        done = count(len(planned) - len(pending) + 1)

        def keep(run: PlannedRun, result: FrozenResult) -> None:
            self.record(run, result)
            report(next(done), len(planned), run, result)

        self.executor.run(iter(pending), keep)

    def record(self, run: PlannedRun, result: FrozenResult) -> None:
        """Commit a finished run. A program is stored by its name and checksum, and not its path."""
        record = result.to_dict() | {"recipe": run.recipe}
        if program := run.build or result.settings.get("program"):
            record["settings"] = result.settings | {"program": Path(program).name}
        tested = {"label": run.subject.label, "build": run.build}
        record["provenance"] = {
            **result.provenance,
            "jobs": 0 if run.skip else self.executor.slots(),
        }
        record["provenance"] |= {name: value for name, value in tested.items() if value}
        record["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
        solution = None
        if found := result.solution:
            solution = pack(head=found.head, flow=found.flow, placement=found.placement)
        self.store.add(run.key, json.dumps(record), solution)

    def find_references(
        self, study: Study, problems: Iterable[PlannedProblem], subject: Subject
    ) -> None:
        """Note what `search` finds at raised effort, as a yardstick from outside the study."""
        (solver,) = plan_solvers({"effort": REFERENCE_EFFORT})
        limits = study.limits(0)
        tasks, notes = {}, {}
        for problem in {each.key: each for each in problems if not each.subproblem}.values():
            run = plan_run(problem, solver, limits, subject.unmeasured)
            name = f"reference:{problem.key}"
            notes[name] = {"run": run.stem, "limits": limits.model_dump()}
            known = self.store.note(name) or {}
            stopped = known.get("status") != "solved" and known.get("limits") != limits.model_dump()
            if known.get("run") != run.stem or stopped:
                tasks[name] = run

        def keep(name: str, result: FrozenResult) -> None:
            self.store.set_notes({name: notes[name] | {"status": result.status, "azp": result.azp}})

        self.executor.run(iter(tasks.items()), keep)

    def run_controls(self, study: Study, runs: Sequence[PlannedRun]) -> None:
        """Note the AZP that each control leaves. By default, only if methods are compared."""
        whole = (run for run in runs if not (run.skip or run.problem.subproblem))
        compares = len({run.task.solver.method for run in whole}) > 1
        if not (compares if study.controls is None else study.controls):
            return

        def keep(name: str, result: FrozenResult) -> None:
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
        yield Bench(store, executor)
