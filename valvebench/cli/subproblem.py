"""Show the result of one subproblem's solve to a person."""

from ..analysis.best_known import best_local_objective
from ..design.result import Result
from .output import figure, say

_MULTIPLIERS = {
    "solver": "the solver's multipliers",
    "negated": "the solver's multipliers, their sign changed",
    "least-squares": "least-squares multipliers",
}


def print_subproblem(result: Result, network: str) -> None:
    settings, seconds = result.settings, result.seconds
    print_judgement(result, network)
    say(
        f"Problem    {settings['subproblem']} on {settings['formulation']}, seed {settings['seed']}"
    )
    hessian = f", {settings['hessian']} Hessian" if "hessian" in settings else ""
    solver = result.solver_version or settings.get("backend", settings["method"])
    say(f"Solver     {solver}{hessian}")
    if result.stopping_rule:
        say(f"Stops at   {result.stopping_rule}")
    say(f"Work       {figure(result.iterations, 0)} iterations")
    say(f"Time       {seconds.solve:.3f} s in the solver, of {seconds.total:.2f} s")


def print_judgement(result: Result, network: str) -> None:
    is_false_claim = result.claimed and not result.verified
    say(f"Status     {result.status}{', a false claim' if is_false_claim else ''}")
    if result.message:
        say(f"           {result.message}")
    if kkt := result.kkt:
        residuals = ", ".join(f"{name} {value:.1e}" for name, value in kkt.residuals.items())
        say(f"Residuals  {residuals}")
        say(f"           each may be {kkt.tolerance:g}; with {_MULTIPLIERS[kkt.multipliers]}")
        say(f"Objective  {kkt.objective:.8g}, or {figure(kkt.objective_per_step, 4)} m a step")
        if (best := best_local_objective(network, result.settings)) is not None:
            say(f"           the best known local optimum is {figure(best, 4)} m a step")
