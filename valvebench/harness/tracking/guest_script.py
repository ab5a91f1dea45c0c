"""Runs inside another Python environment, or under Valgrind, and does as `guest.py` asks.

Each line of input is a JSON list of a function's name and arguments, and is answered by a line.
That environment's valvebench may be any release from 0.2.0 on, so this uses only what all have.
"""

import contextlib
import dataclasses
import gc
import json
import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

_runs: list[Any] = []


def plan(study: str, seeds: int | None, program: str | None) -> list[dict[str, Any]]:
    from valvebench.harness.plan import plan_study
    from valvebench.harness.study import load_study

    loaded, path = load_study(Path(study), seeds=seeds)
    if program is None:
        _runs[:] = plan_study(loaded, path)
    else:
        from valvebench.harness.subject import Subject

        planned = plan_study(loaded, path, Subject(program=program))
        _runs[:] = (each for each in planned if each.task.solver.given().get("program"))
    return [
        {
            "problem_key": each.problem.key,
            "problem": each.problem.label,
            "network": each.problem.network,
            "solver": each.solver,
            "seed": each.task.run.seed,
        }
        for each in _runs
    ]


def run(index: int, seed: int, task_file: str) -> dict[str, Any]:
    """Do one run of the plan, and leave its task in `task_file` for a count of instructions."""
    from valvebench.harness.pool import run_isolated
    from valvebench.methods.result import Result

    chosen = _runs[index]
    task = dataclasses.replace(chosen.task, run=chosen.task.run.model_copy(update={"seed": seed}))
    Path(task_file).write_bytes(pickle.dumps(task))
    if chosen.skip:
        return Result("skipped", chosen.skip, settings=task.settings).to_dict()
    return run_isolated(task).to_dict()


def _task(file: str, time_limit: float | None = None, **solver: Any) -> Any:
    task = pickle.loads(Path(file).read_bytes())
    return dataclasses.replace(
        task,
        solver=task.solver.model_copy(update=solver),
        run=task.run.model_copy(update={"time_limit": time_limit}),
    )


def program_of(task_file: str) -> list[str]:
    """Return the command that solves the task, or nothing if it is solved inside Python."""
    task = _task(task_file)
    program = task.solver.given().get("program")
    if program != "bundled":
        return [program] if program else []
    from valvebench.methods.configure import backend_of

    family = backend_of(task.solver).program
    return [sys.executable, "-m", "valvebench.backends.ampl_driver", family]


def start_up(script: str) -> None:
    subprocess.run([script, "start-up"], stdin=subprocess.DEVNULL)


def solve_with(task_file: str, program: str, time_limit: float | None) -> str:
    return _task(task_file, time_limit, program=program).execute().status


def warm(task_file: str) -> None:
    """Import and compile what the task needs, on a tiny problem."""
    from valvebench.harness.child import warm_up

    task = _task(task_file)
    solver, problem = task.solver.given(), task.problem
    if solver["method"] != "search":
        warm_up(solver["method"], solver.get("backend"))
    helped = ("reduce", "working_set", "directions", "safe_rounding")
    if "search" in solver.values() or any(map(solver.get, helped)) or not problem.frozen:
        warm_up("search", None, problem.frozen, problem.control)


def _in_a_copy(work: Callable[[], object]) -> int:
    """Do `work` in a forked process, and return its ID.

    The copy starts with this process's count of instructions, and Valgrind writes its total down as
    it ends.
    """
    if not (child := os.fork()):
        try:
            work()
        except BaseException:
            traceback.print_exc()
        os._exit(0)
    os.waitpid(child, 0)
    return child


def solve_between_marks(task_file: str, time_limit: float | None) -> tuple[int, int, str]:
    """Solve the task. Return the IDs of two processes whose counts differ by it, and its status."""
    task, status = _task(task_file, time_limit), Path("status")
    status.write_text("crashed")
    gc.collect()
    gc.freeze()
    before = _in_a_copy(tuple)
    after = _in_a_copy(lambda: status.write_text(task.execute().status))
    return before, after, status.read_text()


def main() -> None:
    channel = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    functions: dict[str, Callable[..., Any]] = globals()
    with contextlib.suppress(BrokenPipeError):
        for line in sys.stdin:
            name, *arguments = json.loads(line)
            try:
                answer = {"value": functions[name](*arguments)}
            except Exception as error:
                answer = {"error": str(error), "kind": type(error).__name__}
            print(json.dumps(answer), file=channel, flush=True)


if __name__ == "__main__":
    main()
