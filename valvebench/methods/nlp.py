"""The methods `nlp` and `mpcc`: one solve by a backend, of a subproblem or of a whole MPCC."""

from typing import Any

from ..spec.backend import Point, Request
from ..spec.formulation import FORMULATIONS
from ..spec.kkt import KKT_TOLERANCE
from ..spec.solver_options import accuracy_options, base_options, stopping_rule
from .configure import backend_of
from .defaults import solver_options
from .method import Method
from .posed import PosedProblem
from .run import Finish, Run

ACCURACY = KKT_TOLERANCE / 10
"""What every solver is asked for. Solvers measure their residuals in slightly different ways, so
one that only just met the judge's own tolerance could be failed for that."""
_SOFT_LIMIT = 0.9
"""The share of the time left after which the solver should hand back the point that it has."""


def solve(run: Run) -> Finish:
    chosen, backend = run.options, backend_of(run.options)
    with run.building():
        problem = PosedProblem(run)
        spec = problem.spec
        solver = backend.compiler(chosen.given())(spec)
    seconds = max(_SOFT_LIMIT * run.seconds_left, 1e-3)
    options = base_options(backend, chosen.hessian == "exact", chosen.defaults == "stock", seconds)
    tuning = {}
    if backend.takes_our_defaults:
        paired = FORMULATIONS[str(chosen.formulation)].pairs
        tuning = solver_options(chosen, spec, integers=False, warm=False, paired=paired)
    asked = accuracy_options(backend, ACCURACY) | (chosen.options or {})
    options = backend.known(options | tuning | asked)
    run.stops_at(stopping_rule(options))
    request = Request(
        Point(problem.x0),
        problem.parameters or (),
        spec.lower,
        spec.upper,
        options,
        seconds,
        trace=(lambda _: 0.0) if chosen.trace else None,
        optional=tuning.keys() - asked.keys(),
    )
    return problem.conclude(solver.solve(request))


_SETTINGS: dict[str, Any] = {"hessian": None, "defaults": "stock", "options": {}}
NLP = Method(
    "one solve of one smooth subproblem, to measure the solver itself",
    solve,
    {"subproblem": "penalty", "backend": "casadi", "formulation": "paired", **_SETTINGS},
)
MPCC = Method(
    "the whole problem with its pairs, to a solver that takes those itself",
    solve,
    {"backend": "pounce", **_SETTINGS},
    {"formulation": "paired"},
    refuses=lambda _, backend: "" if backend.pairs else "complementarity constraints",
)
