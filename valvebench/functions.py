"""Work on one problem. docs/reference.md lists the settings that these functions take."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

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
from .solving.task import PageTask, Task, Tell, make_task
from .spec.formulation import FORMULATIONS
from .spec.spec import ProblemSpec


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
    """Place valves in a network and find their settings, so that the design holds in EPANET.

    Args:
        network: An `.inp` file, a network's name, or an instance's name.
        valves: How many to place. An instance has its own number.
        export: An `.inp` file to write, with the valves in it.
        report: An `.html` page to write on the design.
        schedule: A `.csv` or `.geojson` file to write, with a row for each valve.
        isolate: Whether to solve in a child process. If not, the memory limit is ignored, the
            time limit is only as firm as the solver's own, and a solver's crash is yours.
        progress: Called with a few words on the work in hand.
        **settings: Any of the command's settings. `frozen=True` leaves out the check in EPANET,
            and is the default for an instance or a subproblem.

    Returns:
        A `Result`, whose `status` says how the solve ended.

    Raises:
        InputError: For a file or a setting that is wrong.

    Example:
        >>> result = valvebench.solve("net25", 1, duration=2)
        >>> result.status, result.valves[0].link
        ('solved', '11')
    """
    task = replace(_task(network, valves, settings), exporting=export is not None)
    if any((export, report, schedule)):
        _require_designs(task, "export, report or schedule")
    if schedule is not None and task.problem.frozen:
        raise InputError("a schedule comes from the check in EPANET, so drop --frozen")
    _check_outputs([input_file(network), *files_named(settings)], export, report, schedule)
    paged = task.as_kind(PageTask, sweep=_sweeps(task)) if report is not None else task
    whole = _execute(paged, isolate, progress)
    result = _scheduled(replace(whole, sweep=(), problem=None), task, schedule)
    if export is not None and task.problem.frozen and result.solution is not None:
        from .design.outputs.frozen_export import ExportTask

        limit = task.run.time_limit and max(task.run.time_limit - result.seconds.total, 1e-3)
        run = task.run.model_copy(update={"time_limit": limit})
        again = task.as_kind(ExportTask, run=run, solution=result.solution)
        exported = _execute(again, isolate, progress)
        failure = () if exported.replay else (f"the export failed: {exported.message}",)
        result = replace(result, replay=exported.replay, warnings=(*result.warnings, *failure))
    if export is not None and result.replay is not None:
        write_file(Path(export), result.replay.model)
    _write_report(report, task, whole.problem, result, whole.sweep)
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
    """Judge a model that someone has edited, by the rules that our own designs must keep.

    Args:
        original: The model without the design, as a file or a network's name.
        design: The edited `.inp` file.
        report: An `.html` page to write on the design.
        schedule: A `.csv` or `.geojson` file to write, with a row for each valve.
        progress: Called with a few words on the work in hand.
        **settings: The limits and margins, as `solve` takes them.

    Returns:
        A `Result`, which is `verified` if the design holds.

    Raises:
        InputError: For a file or a setting that is wrong.

    Example:
        >>> _ = valvebench.solve("net25", 1, duration=2, export="design.inp")
        >>> valvebench.check_design("net25", "design.inp", duration=2).verified
        True
    """
    from .design.edited import check_edited

    task = make_task(original, {**settings, "valves": 0, "frozen": False})
    edited = modernise(read_inp(Path(design), settings.get("encoding")))
    _check_outputs(
        [input_file(original), Path(design), *files_named(settings)], None, report, schedule
    )
    shown = task.problem.shown() | {"method": "check"}
    result = check_edited(problem := task.build(), edited, shown, progress)
    result = _scheduled(replace(result, lists=task.lists), task, schedule)
    _write_report(report, task, problem, result, ())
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
        from .design.outputs.page import check_page

        check_page(Path(report))
    if schedule is not None:
        from .design.outputs.valve_schedule import check_schedule

        check_schedule(Path(schedule))


def _scheduled(result: Result, task: Task, schedule: str | Path | None) -> Result:
    """Write the schedule, if one is wanted and the design holds, and add its warnings."""
    if schedule is None:
        return result
    from .design.outputs.valve_schedule import schedule_warnings, to_schedule

    more = schedule_warnings(result, Path(schedule), task.inp)
    if result.verified:
        write_file(Path(schedule), to_schedule(result, Path(schedule)))
    return replace(result, warnings=(*result.warnings, *more))


def _write_report(
    report: str | Path | None,
    task: Task,
    problem: Problem | None,
    result: Result,
    curve: Sequence[Result],
) -> None:
    if report is not None:
        from .design.outputs.page import design_page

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
    """Solve one network for several numbers of valves.

    `search` finds them all in one run, which the time limit covers, and each result's time is the
    time so far. Other methods solve each problem on its own.

    Args:
        network: An `.inp` file or a network's name.
        valves: The numbers of valves.
        report: An `.html` page to write, on the largest design that holds and on the curve.
        isolate: As for `solve`.
        progress: As for `solve`.
        **settings: As for `solve`.

    Returns:
        A `Result` for each number, in increasing order.

    Raises:
        InputError: For a file or a setting that is wrong.

    Example:
        >>> [len(each.valves) for each in valvebench.sweep("net25", range(3), duration=2)]
        [0, 1, 2]
    """
    if isinstance(valves, range) and valves:
        _task(
            network, max(valves[0], valves[-1]), settings
        ).build()  # before a huge range is listed
    if not (counts := sorted(set(valves))):
        raise InputError("valves holds no valve count")
    first, last = (_task(network, n, settings) for n in (counts[0], counts[-1]))
    _require_designs(last, "range of valve counts")
    last = last.as_kind(Task if report is None else PageTask, sweep=_sweeps(last))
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
    """Read a network, and set up its frozen problem.

    Args:
        network: An `.inp` file, a network's name, or an instance's name.
        valves: How many to place. An instance has its own number.
        **settings: The problem's settings, as `solve` takes them.

    Returns:
        The `Problem`, for `build_spec` or `verify`.

    Raises:
        InputError: For a file or a setting that is wrong.

    Example:
        >>> valvebench.load_problem("net25", 3).network.n_links
        37
    """
    return make_task(network, {"valves": valves, **settings}).build()


def build_spec(
    problem: Problem, formulation: str = "signed", at_most: bool = False, **settings: Any
) -> ProblemSpec:
    """Write a problem as equations.

    Args:
        problem: From `load_problem`.
        formulation: Which equations: `signed`, `split`, `paired` or a plug-in's.
        at_most: Whether fewer valves may be placed. If not, the number is exact.
        **settings: The formulation's own settings.

    Returns:
        The `ProblemSpec` of the whole mixed-integer problem.

    Raises:
        InputError: If the formulation is unknown, or cannot take this problem.

    Example:
        >>> valvebench.build_spec(valvebench.load_problem("net25", 3)).size()["binary"]
        74
    """
    options = configure(SolverOptions.parse({"formulation": formulation, **settings}))
    check_suits(options, problem.options)
    return FORMULATIONS[formulation].model(problem, at_most, options.given()).spec
