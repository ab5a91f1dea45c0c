"""Work on one problem. docs/reference.md lists the settings that these functions take."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .analysis.valve_schedule import check_schedule, schedule_warnings, to_schedule
from .common.errors import InputError
from .common.files import check_output, write_file
from .epanet.inp_file import read_inp
from .epanet.legacy import modernise
from .harness.pool import run_isolated
from .methods.configure import check_suits, configure
from .methods.method import METHODS
from .methods.options import SolverOptions
from .methods.result import Result
from .networks.instances import find_instance
from .networks.library import input_file
from .problem.problem import Problem
from .solving.side_files import files_named
from .solving.task import Task, make_task
from .spec.formulation import FORMULATIONS
from .spec.spec import ProblemSpec

Tell = Callable[[str], None]


def _task(network: str | Path, valves: int | None, settings: dict[str, Any]) -> Task:
    frozen = settings.get("frozen")
    if frozen is None:
        is_subproblem = settings.get("subproblem") or settings.get("method") == "nlp"
        frozen = bool(find_instance(network) or is_subproblem)
    return make_task(network, {**settings, "valves": valves, "frozen": frozen})


def _execute(task: Task, isolate: bool, progress: Tell | None) -> Result:
    result = run_isolated(task, progress) if isolate else task.execute(tell=progress)
    sizes = tuple(replace(each, lists=task.lists) for each in result.sweep)
    return replace(result, lists=task.lists, sweep=sizes)


def solve(
    network: str | Path,
    valves: int | None = None,
    *,
    export: str | Path | None = None,
    report: str | Path | None = None,
    schedule: str | Path | None = None,
    isolate: bool = True,
    progress: Tell | None = None,
    **settings: Any,
) -> Result:
    """Place `valves` valves in a named network or an `.inp` file, so that they hold in EPANET.

    The solve runs in a child process, unless `isolate` is false. Bad input raises `InputError`;
    every other failure is a `Result` with its status. `export` names an `.inp` file for the
    design, `report` an `.html` page on it, and `schedule` a `.csv` or `.geojson` file of its
    valves. `progress` is told of the work in hand.
    `frozen=True` leaves out the check. An instance's name needs no `valves`, and is frozen.
    """
    task = replace(_task(network, valves, settings), exporting=export is not None)
    if any((export, report, schedule)):
        _require_designs(task, "export, report or schedule")
    if schedule is not None and task.problem.frozen:
        raise InputError("a schedule comes from the check in EPANET, so drop --frozen")
    _check_outputs([input_file(network), *files_named(settings)], export, report, schedule)
    paged = report is not None
    whole = _execute(
        replace(task, sweep=paged and _sweeps(task), keeps_problem=paged), isolate, progress
    )
    result = _warned_of_schedule(replace(whole, sweep=(), problem=None), task, schedule)
    if export is not None and task.problem.frozen and result.solution is not None:
        limit = task.run.time_limit and max(task.run.time_limit - result.seconds.total, 1e-3)
        run = task.run.model_copy(update={"time_limit": limit})
        exported = _execute(replace(task, run=run, export=result.solution), isolate, progress)
        failure = () if exported.replay else (f"the export failed: {exported.message}",)
        result = replace(result, replay=exported.replay, warnings=(*result.warnings, *failure))
    if export is not None and result.replay is not None:
        write_file(Path(export), result.replay.model)
    _write_report(report, task, whole.problem, result, whole.sweep)
    _write_schedule(schedule, result)
    return result


def check_design(
    original: str | Path,
    design: str | Path,
    *,
    report: str | Path | None = None,
    schedule: str | Path | None = None,
    progress: Tell | None = None,
    **settings: Any,
) -> Result:
    """Judge an edited `.inp` file against its original, with the limits and margins of `solve`.

    The result is `verified` if the design holds. The other arguments are as for `solve`.
    """
    from .solving.edited import check_edited

    task = make_task(original, {**settings, "valves": 0, "frozen": False})
    edited = modernise(read_inp(Path(design), settings.get("encoding")))
    _check_outputs(
        [input_file(original), Path(design), *files_named(settings)], None, report, schedule
    )
    shown = task.problem.shown() | {"method": "check"}
    result = check_edited(problem := task.build(), edited, shown, progress)
    result = _warned_of_schedule(replace(result, lists=task.lists), task, schedule)
    _write_report(report, task, problem, result, ())
    _write_schedule(schedule, result)
    return result


def _require_designs(task: Task, what: str) -> None:
    if not METHODS[str(task.solver.method)].designs:
        raise InputError(f"method {task.solver.method} gives no design, so it takes no {what}")


def _sweeps(task: Task) -> bool:
    """Whether one run gives the answer for each number of valves."""
    return METHODS[str(task.solver.method)].sweeps and not task.solver.reduce


def _check_outputs(
    inputs: Sequence[Path],
    export: str | Path | None,
    report: str | Path | None,
    schedule: str | Path | None = None,
) -> None:
    taken: dict[Path, str] = {}
    for kind, name in (("export", export), ("report", report), ("schedule", schedule)):
        if name is not None:
            if (first := taken.setdefault(Path(name).resolve(), kind)) != kind:
                raise InputError(f"the {first} and the {kind} are both {name}; choose two names")
            check_output(Path(name), *inputs)
    if report is not None:
        from .analysis.outputs import check_page

        check_page(Path(report))
    if schedule is not None:
        check_schedule(Path(schedule))


def _warned_of_schedule(result: Result, task: Task, schedule: str | Path | None) -> Result:
    more = schedule_warnings(result, Path(schedule), task.inp) if schedule else ()
    return replace(result, warnings=(*result.warnings, *more))


def _write_schedule(schedule: str | Path | None, result: Result) -> None:
    if schedule is not None and result.verified:
        write_file(Path(schedule), to_schedule(result, Path(schedule)))


def _write_report(
    report: str | Path | None,
    task: Task,
    problem: Problem | None,
    result: Result,
    curve: Sequence[Result],
) -> None:
    if report is not None:
        from .analysis.design_page import design_page

        write_file(Path(report), design_page(problem, result, curve, task.inp.name))


def sweep(
    network: str | Path,
    valves: Iterable[int],
    *,
    report: str | Path | None = None,
    isolate: bool = True,
    progress: Tell | None = None,
    **settings: Any,
) -> list[Result]:
    """A result for each number of valves, in increasing order.

    `search` finds them all in one run, which the time limit covers, and each result's time is the
    time so far. Other methods solve each problem on its own. `report` is a page on the
    largest design that holds, with the curve.
    """
    if isinstance(valves, range) and valves:
        _task(
            network, max(valves[0], valves[-1]), settings
        ).build()  # before a huge range is listed
    if not (counts := sorted(set(valves))):
        raise InputError("valves holds no valve count")
    first, last = (_task(network, n, settings) for n in (counts[0], counts[-1]))
    _require_designs(last, "range of valve counts")
    last = replace(last, keeps_problem=report is not None, sweep=_sweeps(last))
    _check_outputs([input_file(network), *files_named(settings)], None, report)
    if last.sweep:
        first.build()
        whole = _execute(last, isolate, progress)
        reached = {each.settings["valves"]: each for each in whole.sweep}
        results = [
            reached.get(n) or replace(whole, settings={**whole.settings, "valves": n})
            for n in counts
        ]
    else:
        tasks = [*(_task(network, n, settings) for n in counts[:-1]), last]
        *_, whole = results = [_execute(task, isolate, progress) for task in tasks]
    results = [replace(each, sweep=(), problem=None) for each in results]
    shown = next((each for each in reversed(results) if each.verified), results[-1])
    _write_report(report, last, whole.problem, shown, results)
    return results


def load_problem(network: str | Path, valves: int | None = None, **settings: Any) -> Problem:
    """Read a network and set up its frozen problem, with the settings that `solve` takes."""
    return make_task(network, {"valves": valves, **settings}).build()


def build_spec(
    problem: Problem, formulation: str = "signed", at_most: bool = False, **settings: Any
) -> ProblemSpec:
    """The MINLP, with Σz ≤ n_v in place of Σz = n_v if `at_most`."""
    options = configure(SolverOptions.parse({"formulation": formulation, **settings}))
    check_suits(options, problem.options)
    return FORMULATIONS[formulation].model(problem, at_most, options.given()).spec


def write(network: str | Path, valves: int | None, out: str | Path, **settings: Any) -> ProblemSpec:
    """Write the MINLP as an AMPL `.nl` file, with its names in `.col` and `.row` beside it."""
    from . import outside

    return outside.write(network, valves, out, **settings)
