"""A method and a backend, which pyproject.toml registers with valvebench."""

from dataclasses import replace

from valvebench.common.settings import Setting
from valvebench.methods.method import Method
from valvebench.methods.rounds import NLP_SETTINGS, Rounds
from valvebench.methods.run import Finish, Run
from valvebench.spec.backend import BACKENDS, Backend, Outcome, Request
from valvebench.spec.complementarity import penalised
from valvebench.spec.spec import ProblemSpec


def round_once(run: Run) -> Finish:
    sequence = Rounds(run, penalised)
    sequence.solve(run.options.rho)
    return sequence.finish(neutral=0.0)


ROUND_ONCE = Method(
    "solve with one penalty, and round the answer",
    round_once,
    settings={**NLP_SETTINGS, "rho": Setting(float, 0.0, "The penalty", low=0)},
    fixed={"rounding": True},
)


class SecondTry:
    def __init__(self, spec: ProblemSpec, exact_hessian: bool) -> None:
        self._solver = BACKENDS["casadi"].compile(spec, exact_hessian)

    def solve(self, request: Request) -> Outcome:
        first = self._solver.solve(request)
        if first.status != "failed":
            return first
        options = {**request.options, "mu_strategy": "monotone"}
        second = self._solver.solve(replace(request, options=options))
        return replace(
            second,
            iterations=first.iterations + second.iterations,
            solver_seconds=first.solver_seconds + second.solver_seconds,
        )


SECOND_TRY = Backend("CasADi, and after a failure again with monotone μ", SecondTry)
