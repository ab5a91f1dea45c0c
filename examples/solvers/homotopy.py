"""Scholtes's homotopy on CasADi: keep each pair's product under t, and let t fall."""

import time

import casadi
import numpy as np


def homotopy(problem, seconds, first=10.0, shrink=0.1, formulation="paired"):
    deadline = time.monotonic() + seconds
    nlp = problem.casadi()
    products = nlp.pop("left") * nlp.pop("right")
    nlp["g"] = casadi.vertcat(nlp["g"], products)
    ipopt = {"print_level": 0, "sb": "yes", "mu_init": 1e-4, "bound_push": 1e-6, "max_iter": 300}
    solver = casadi.nlpsol("round", "ipopt", nlp, {"ipopt": ipopt, "print_time": False})

    x, t, iterations, ones = problem.x0, first, 0, np.ones(products.numel())
    while t > 1e-9 and time.monotonic() < deadline:
        rows = {
            "lbg": np.r_[problem.row_lower, -np.inf * ones],
            "ubg": np.r_[problem.row_upper, t * ones],
        }
        x = solver(x0=x, lbx=problem.lower, ubx=problem.upper, **rows)["x"]
        iterations += solver.stats()["iter_count"]
        if problem.judge(x).verified:
            return {"x": x, "iterations": iterations}
        t *= shrink
    return {"x": x, "iterations": iterations, "status": "failed"}
