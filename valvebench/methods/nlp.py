"""The method `nlp`: one solve of one smooth subproblem, judged by its KKT residuals."""

from dataclasses import replace

from ..common.settings import Setting
from ..problem.stored_designs import FROM_A_DESIGN
from ..spec.backend import Point, Request
from ..spec.formulation import FORMULATIONS
from ..spec.kkt import KKT_TOLERANCE, judge_point
from ..spec.solver_options import accuracy_options, base_options, stopping_rule
from .configure import backend_of
from .defaults import solver_options
from .method import Method
from .result import Round
from .run import Finish, Run
from .starts import searched
from .subproblems import SUBPROBLEMS, PlacedLosses, build_subproblem, stored_design

ACCURACY = KKT_TOLERANCE / 10
"""What every solver is asked for. Solvers measure their residuals in slightly different ways, so
one that only just met the judge's own tolerance could be failed for that."""
_SOFT_LIMIT = 0.9
"""The share of the time left after which the solver should hand back the point that it has."""


def solve(run: Run) -> Finish:
    problem, chosen, backend = run.problem, run.options, backend_of(run.options)
    exact, design = chosen.hessian == "exact", None
    with run.building():
        if chosen.subproblem in FROM_A_DESIGN:
            design = stored_design(problem) or PlacedLosses.of(problem, searched(run))
        original = build_subproblem(problem, chosen.subproblem, design, chosen.given())
        subproblem = original.permuted(run.seed)
        spec, parameters = subproblem.spec, [subproblem.parameter]
        solver = backend.compile(spec, exact, **backend.own_settings(chosen.given()))
    seconds = max(_SOFT_LIMIT * run.seconds_left, 1e-3)
    options = base_options(backend, exact, chosen.defaults == "stock", seconds)
    if backend.takes_ipopt_options:
        paired = FORMULATIONS[str(chosen.formulation)].pairs
        options |= solver_options(chosen, spec, integers=False, warm=False, paired=paired)
    options |= accuracy_options(backend, ACCURACY) | (chosen.options or {})
    run.stops_at(stopping_rule(options))
    trace = (lambda _: 0.0) if chosen.trace else None
    start = Point(subproblem.start)
    outcome = solver.solve(
        Request(start, parameters, spec.lower, spec.upper, options, seconds, trace=trace)
    )
    with run.judging():
        kkt = judge_point(spec, parameters, outcome.point)
    metres = kkt.objective / problem.network.n_steps
    run.solver_version = outcome.solver
    work = outcome.iterations, outcome.solver_seconds, outcome.message, outcome.evaluations
    run.record(Round(subproblem.parameter, 0.0, metres, *work, outcome.trace), None)
    return Finish(
        "solved" if outcome.status == "converged" else outcome.status,
        message="" if outcome.status == "converged" else outcome.message,
        kkt=replace(kkt, objective_per_step=metres, checksum=original.checksum),
    )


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
