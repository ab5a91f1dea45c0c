"""The method `nlp`: one solve of one smooth subproblem, judged by its KKT residuals."""

from dataclasses import replace

from ..common.settings import Setting
from ..problem.stored_designs import FROM_A_DESIGN
from ..spec.backend import Point, Request
from ..spec.formulation import FORMULATIONS
from ..spec.kkt import KKT_TOLERANCE, Kkt, judge_point
from ..spec.permutation import compile_permuted
from ..spec.solver_options import accuracy_options, base_options, stopping_rule
from .configure import backend_of
from .defaults import solver_options
from .method import Method
from .result import Round
from .run import Finish, Run
from .starts import searched
from .subproblems import SUBPROBLEMS, PlacedLosses, Subproblem, build_subproblem, stored_design

ACCURACY = KKT_TOLERANCE / 10
"""What every solver is asked for. Solvers measure their residuals in slightly different ways, so
one that only just met the judge's own tolerance could be failed for that."""
_SOFT_LIMIT = 0.9
"""The share of the time left after which the solver should hand back the point that it has."""


def subproblem_of(run: Run) -> Subproblem:
    """Make the subproblem that a run's settings name."""
    problem, name = run.problem, run.options.subproblem
    design = None
    if name in FROM_A_DESIGN:
        design = stored_design(problem) or PlacedLosses.of(problem, searched(run))
    return build_subproblem(problem, name, design, run.options.given())


def judged(run: Run, subproblem: Subproblem, point: Point) -> Kkt:
    kkt = judge_point(subproblem.spec, [subproblem.parameter], point)
    per_step = kkt.objective / run.problem.network.n_steps
    return replace(kkt, objective_per_step=per_step, checksum=subproblem.checksum)


def solve(run: Run) -> Finish:
    chosen, backend = run.options, backend_of(run.options)
    with run.building():
        subproblem = subproblem_of(run)
        spec = subproblem.spec
        solver = compile_permuted(backend.compiler(chosen.given()), spec, run.seed)
    seconds = max(_SOFT_LIMIT * run.seconds_left, 1e-3)
    options = base_options(backend, chosen.hessian == "exact", chosen.defaults == "stock", seconds)
    tuning = {}
    if backend.takes_ipopt_options:
        paired = FORMULATIONS[str(chosen.formulation)].pairs
        tuning = solver_options(chosen, spec, integers=False, warm=False, paired=paired)
    asked = accuracy_options(backend, ACCURACY) | (chosen.options or {})
    options |= tuning | asked
    run.stops_at(stopping_rule(options))
    request = Request(
        Point(subproblem.start),
        [subproblem.parameter],
        spec.lower,
        spec.upper,
        options,
        seconds,
        trace=(lambda _: 0.0) if chosen.trace else None,
        optional=tuning.keys() - asked.keys(),
    )
    outcome = solver.solve(request)
    with run.judging():
        kkt = judged(run, subproblem, outcome.point)
    run.solver_version = outcome.solver
    work = outcome.iterations, outcome.solver_seconds, outcome.message, outcome.evaluations
    run.record(Round(subproblem.parameter, 0.0, kkt.objective_per_step, *work, outcome.trace), None)
    if outcome.status == "converged":
        return Finish("solved", kkt=kkt)
    return Finish(outcome.status, message=outcome.message, kkt=kkt)


NLP = Method(
    "one solve of one smooth subproblem, to measure the solver itself",
    solve,
    {
        "subproblem": Setting(str, "penalty", "The problem to solve", choices=(*SUBPROBLEMS,)),
        "backend": "casadi",
        "formulation": "paired",
        "hessian": None,
        "defaults": "stock",
        "options": {},
    },
    designs=False,
)
