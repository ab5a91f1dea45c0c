"""One set of statuses for every way that IPOPT and BONMIN report theirs."""

from valvebench.spec.backend import SolverStatus

_PHRASES: tuple[tuple[str, SolverStatus], ...] = (
    ("succe", "converged"),
    ("optimal", "converged"),
    ("acceptable", "converged"),
    ("infeasib", "infeasible"),
    ("iterations", "iteration_limit"),
    ("time", "time_limit"),
    ("limit", "iteration_limit"),
)


def status_of(message: str) -> SolverStatus:
    return next((status for phrase, status in _PHRASES if phrase in message.lower()), "failed")
