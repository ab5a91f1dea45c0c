"""Work on one problem. docs/reference.md lists the settings that these functions take."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .common.errors import InputError
from .epanet.inp_file import read_inp
from .epanet.legacy import modernise
from .epanet.units import specific_gravity
from .harness.pool import run_isolated
from .methods.configure import check_suits, configure
from .methods.method import METHODS
from .methods.options import SolverOptions
from .methods.result import Result
from .networks.instances import find_instance
from .networks.library import find_network, input_file
from .pages.display import SI, Display, display_for
from .problem.problem import Problem
from .solving.side_files import files_named
from .solving.task import PageTask, Task, Tell, make_task
from .spec.formulation import FORMULATIONS
from .spec.spec import ProblemSpec

if TYPE_CHECKING:
    from .design.outputs.requested import OutputFiles


def display_of(network: str | Path, units: str | None, encoding: str | None) -> Display:
    """The units in which a design for that network is shown."""
    if (display := display_for(units)) is SI:
        return display
    return display_for(units, specific_gravity(find_network(network, encoding)[0]))


def _task(
    network: str | Path, valves: int | None, settings: dict[str, Any], units: str | None
) -> Task:
    # A step is in the unit that the settings are shown in, unless it names its own.
    step, unit = str(settings.get("round_to")).strip(), display_for(units).pressure
    if unit.size != 1 and re.fullmatch(r"[\d.]+", step):
        settings = settings | {"round_to": step + unit.name}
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
    junctions: str | Path | None = None,
    units: str | None = None,
    overwrite: bool = False,
    isolate: bool = True,
    progress: Tell | None = None,
    **settings: Any,
) -> Result:
    """Place valves in a network and find their settings, so that the design holds in EPANET.

    Args:
        network: An `.inp` file, a network's name, or an instance's name.
        valves: How many to place. An instance has its own number.
        export: An `.inp` file to write, with the valves in it. A design that fails goes beside
            it, under the name in `result.replay.path`.
        report: An `.html` page to write on the design.
        schedule: A `.csv` or `.geojson` file to write, with a row for each valve.
        junctions: A `.csv` file to write, with a row for each junction.
        units: `"us"` gives those files in psi, gpm and inches. The result stays in SI.
        overwrite: Whether to replace files that are not unchanged outputs of valvebench.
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
    task = replace(_task(network, valves, settings, units), exporting=export is not None)
    paths = {"export": export, "report": report, "schedule": schedule, "junctions": junctions}
    files = _outputs(task, [input_file(network), *files_named(settings)], units, overwrite, **paths)
    by_count = _sweeps(task) and (report is not None or task.problem.valve_cost is not None)
    whole = _execute(
        task.as_kind(Task if report is None else PageTask, sweep=by_count), isolate, progress
    )
    smaller = [each for each in whole.sweep if each.settings["valves"] < task.problem.valves]
    *_, result = curve = _costed(task, [*smaller, replace(whole, sweep=(), problem=None)])
    if export is not None and task.problem.frozen and result.solution is not None:
        from .design.outputs.frozen_export import ExportTask

        limit = task.run.time_limit and max(task.run.time_limit - result.seconds.total, 1e-3)
        run = task.run.model_copy(update={"time_limit": limit})
        again = task.as_kind(ExportTask, run=run, solution=result.solution)
        exported = _execute(again, isolate, progress)
        failure = () if exported.replay else (f"the export failed: {exported.message}",)
        result = replace(result, replay=exported.replay, warnings=(*result.warnings, *failure))
    return files.write(task.inp, whole.problem, result, curve) if files else result


def check_design(
    original: str | Path,
    design: str | Path,
    *,
    report: str | Path | None = None,
    schedule: str | Path | None = None,
    junctions: str | Path | None = None,
    units: str | None = None,
    overwrite: bool = False,
    progress: Tell | None = None,
    **settings: Any,
) -> Result:
    """Judge a model that someone has edited, by the rules that our own designs must keep.

    Args:
        original: The model without the design, as a file or a network's name.
        design: The edited `.inp` file.
        report: As for `solve`.
        schedule: As for `solve`.
        junctions: As for `solve`.
        units: As for `solve`.
        overwrite: As for `solve`.
        progress: As for `solve`.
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
    inputs = [input_file(original), Path(design), *files_named(settings)]
    files = _outputs(
        task, inputs, units, overwrite, report=report, schedule=schedule, junctions=junctions
    )
    if task.problem.round_to:
        raise InputError("check takes a design as it is, so round_to is for solve alone")
    shown = task.problem.shown() | {"method": "check"}
    result = check_edited(problem := task.build(), edited, shown, progress)
    result = replace(result, lists=task.lists)
    return files.write(task.inp, problem, result) if files else result


def _require_designs(task: Task, what: str) -> None:
    if not METHODS[str(task.solver.method)].designs:
        raise InputError(f"method {task.solver.method} gives no design, so it takes no {what}")


def _sweeps(task: Task) -> bool:
    """Whether one run gives the answer for each number of valves."""
    return METHODS[str(task.solver.method)].sweeps and not task.solver.reduce


def _outputs(
    task: Task,
    inputs: Sequence[Path],
    units: str | None,
    overwrite: bool,
    **paths: str | Path | None,
) -> "OutputFiles | None":
    """Check the files that are to be written. Without any, the design tool is not loaded."""
    display = display_for(units, specific_gravity(task.inp))
    if all(path is None for path in paths.values()):
        return None
    from .design.outputs.requested import OutputFiles

    _require_designs(task, "export, report, schedule or junctions")
    (files := OutputFiles(display, **paths, overwrite=overwrite)).check(inputs, task.problem.frozen)
    return files


def _costed(task: Task, results: Sequence[Result]) -> Sequence[Result]:
    """Add each valve's own payback, if costs were given."""
    if task.problem.valve_cost is None:
        return results
    from .design.outputs.curve import with_own_paybacks

    return with_own_paybacks(results)


def sweep(
    network: str | Path,
    valves: Iterable[int],
    *,
    report: str | Path | None = None,
    units: str | None = None,
    overwrite: bool = False,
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
        units: As for `solve`.
        overwrite: As for `solve`.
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
        # Before a huge range is listed.
        _task(network, max(valves[0], valves[-1]), settings, units).build()
    if not (counts := sorted(set(valves))):
        raise InputError("valves holds no valve count")
    first, last = (_task(network, n, settings, units) for n in (counts[0], counts[-1]))
    _require_designs(last, "range of valve counts")
    last = last.as_kind(Task if report is None else PageTask, sweep=_sweeps(last))
    files = _outputs(
        last, [input_file(network), *files_named(settings)], units, overwrite, report=report
    )
    if last.sweep:
        first.build()
        whole = _execute(last, isolate, progress)
        reached = {each.settings["valves"]: each for each in _costed(last, whole.sweep)}
        results = [
            reached.get(n) or replace(whole, settings={**whole.settings, "valves": n})
            for n in counts
        ]
    else:
        tasks = [*(_task(network, n, settings, units) for n in counts[:-1]), last]
        *_, whole = results = [*_costed(last, [_execute(x, isolate, progress) for x in tasks])]
    results = [replace(each, sweep=(), problem=None) for each in results]
    shown = next((each for each in reversed(results) if each.verified), results[-1])
    if files:
        files.write(last.inp, whole.problem, shown, results)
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
