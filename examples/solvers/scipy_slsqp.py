"""SciPy's SLSQP on a subproblem. It is a dense method, so it suits the smallest networks."""

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize


def slsqp(problem, seconds, max_iterations=300):
    def rows(chosen):
        return NonlinearConstraint(
            lambda x: problem.constraints(x)[chosen],
            problem.row_lower[chosen],
            problem.row_upper[chosen],
            jac=lambda x: problem.jacobian(x)[chosen].toarray(),
        )

    is_equation = problem.row_lower == problem.row_upper
    found = minimize(
        problem.objective,
        problem.x0,
        jac=problem.gradient,
        method="SLSQP",
        bounds=Bounds(problem.lower, problem.upper),
        constraints=[rows(np.flatnonzero(each)) for each in (is_equation, ~is_equation)],
        options={"maxiter": max_iterations, "ftol": 1e-14},
    )
    status = "converged" if found.success else "failed"
    return {"x": found.x, "iterations": found.nit, "status": status}
