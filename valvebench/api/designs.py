"""Place valves in one network, or check a design. docs/reference.md lists the settings."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError
from ..design.options import DesignOptions
from ..design.result import Result
from ..epanet.inp_file import read_inp
from ..epanet.legacy import modernise
from ..epanet.units import specific_gravity
from ..isolation.supervise import run_isolated
from ..methods.configure import configure
from ..methods.method import METHODS
from ..methods.options import SolverOptions
from ..methods.result import FrozenResult
from ..networks.instances import find_instance
from ..networks.library import find_network
from ..pages.display import SI, Display, display_for
from ..solving.execute import Listener, Tell, Work
from ..solving.resolve import resolve
from ..solving.task import Task
from .work import carry_out

if TYPE_CHECKING:
    from ..design.outputs.requested import OutputFiles


def display_of(network: str | Path, units: str | None, encoding: str | None) -> Display:
    """The units in which a design for that network is shown."""
    if (display := display_for(units)) is SI:
        return display
    return display_for(units, specific_gravity(find_network(network, encoding)[0]))


def _task(
    network: str | Path, valves: int | None, settings: dict[str, Any], units: str | None
) -> Task:
    # A step is in the unit that the settings are shown in, unless it names its own.
    step = str(settings.get("round_to")).strip()
    unit = display_for(units).pressure
    if unit.size != 1 and re.fullmatch(r"[\d.]+", step):
        settings = settings | {"round_to": step + unit.name}
    frozen = settings.get("frozen")
    if frozen is None:
        is_subproblem = settings.get("subproblem") or settings.get("method") == "nlp"
        frozen = bool(find_instance(network) or is_subproblem)
    return resolve(network, {**settings, "valves": valves, "frozen": frozen}, DesignOptions)


def _run(
    task: Task,
    work: Work,
    isolate: bool,
    progress: Tell | None,
    files: "OutputFiles | None" = None,
    sweeps: bool = False,
) -> tuple[Result, dict[int, Result]]:
    """Return the result; and if the run `sweeps`, the one for each number of valves it reached."""
    reached = {}

    def completed(result: FrozenResult) -> Result:
        return replace(Result.of(result), lists=task.lists)

    def keep(result: FrozenResult) -> None:
        reached[result.settings["valves"]] = completed(result)

    listener = Listener(
        stage=progress or (lambda _: None),
        milestone=keep if sweeps else None,
        built=files.keep if files and "report" in files.paths else None,
    )
    result = run_isolated(task, work, listener) if isolate else work(task, listener)
    return completed(result), reached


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
    task = _task(network, valves, settings, units)
    paths = {"export": export, "report": report, "schedule": schedule, "junctions": junctions}
    files = _outputs(task, units, overwrite, paths)
    sweeps = _sweeps(task) and (report is not None or task.settings["valve_cost"] is not None)
    work = partial(carry_out, exporting=export is not None)
    result, reached = _run(task, work, isolate, progress, files, sweeps)
    smaller = [each for number, each in reached.items() if number < task.problem.valves]
    curve = _costed(task, [*smaller, result])
    result = curve[-1]
    if export is not None and task.problem.frozen and result.solution is not None:
        result = _replayed(task, result, isolate, progress)
    return files.write(task, result, curve) if files else result


def _replayed(task: Task, result: Result, isolate: bool, progress: Tell | None) -> Result:
    """Export a frozen design, in what is left of the time limit."""
    from ..design.outputs.frozen_export import export_frozen

    assert result.solution is not None
    limit = task.run.time_limit and max(task.run.time_limit - result.seconds.total, 1e-3)
    run = task.run.model_copy(update={"time_limit": limit})
    # An export sets the valves again with search's kernels, which are to be warm.
    task = replace(task, run=run, solver=configure(SolverOptions(method="search")))
    exported, _ = _run(task, partial(export_frozen, result.solution), isolate, progress)
    failure = () if exported.replay else (f"the export failed: {exported.message}",)
    return replace(result, replay=exported.replay, warnings=(*result.warnings, *failure))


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
    from ..design.edited import check_edited

    task = resolve(original, {**settings, "valves": 0, "frozen": False}, DesignOptions)
    task = replace(task, inputs=(*task.inputs, Path(design)))
    edited = modernise(read_inp(Path(design), settings.get("encoding")))
    paths = {"report": report, "schedule": schedule, "junctions": junctions}
    files = _outputs(task, units, overwrite, paths)
    if task.settings["round_to"]:
        raise InputError("check takes a design as it is, so round_to is for solve alone")
    shown = task.problem.shown() | {"method": "check"}
    problem = task.build()
    result = replace(check_edited(problem, edited, shown, progress), lists=task.lists)
    return replace(files, problem=problem).write(task, result) if files else result


def _require_designs(task: Task, what: str) -> None:
    if task.solver.subproblem:
        raise InputError(f"method {task.solver.method} gives no design, so it takes no {what}")


def _sweeps(task: Task) -> bool:
    """Whether one run gives the answer for each number of valves."""
    return METHODS[str(task.solver.method)].sweeps and not task.solver.reduce


def _outputs(
    task: Task, units: str | None, overwrite: bool, paths: dict[str, str | Path | None]
) -> "OutputFiles | None":
    """Check the files that are to be written. Without any, their writers are not loaded."""
    display = display_for(units, specific_gravity(task.inp))
    wanted = {kind: Path(path) for kind, path in paths.items() if path is not None}
    if not wanted:
        return None
    from ..design.outputs.requested import OutputFiles

    _require_designs(task, "export, report, schedule or junctions")
    files = OutputFiles(wanted, display, overwrite)
    files.check(task)
    return files


def _costed(task: Task, results: Sequence[Result]) -> Sequence[Result]:
    """Add each valve's own payback, if costs were given."""
    if task.settings["valve_cost"] is None:
        return results
    from ..design.outputs.curve import with_own_paybacks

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
    files = _outputs(last, units, overwrite, {"report": report})
    if _sweeps(last):
        first.build()
        whole, reached = _run(last, carry_out, isolate, progress, files, sweeps=True)
        reached = dict(zip(reached, _costed(last, [*reached.values()]), strict=True))
        results = [
            reached.get(n) or replace(whole, settings={**whole.settings, "valves": n})
            for n in counts
        ]
    else:
        tasks = [_task(network, n, settings, units) for n in counts]
        results = [
            *_costed(last, [_run(task, carry_out, isolate, progress, files)[0] for task in tasks])
        ]
    if files:
        shown = next((each for each in reversed(results) if each.verified), results[-1])
        files.write(last, shown, results)
    return results
