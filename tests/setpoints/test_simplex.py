"""Our dual simplex against SciPy's HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog

from valvebench.setpoints.simplex import PENALTY, new_program, solve_program


@pytest.mark.parametrize("kind", ["feasible", "infeasible", "degenerate"])
@pytest.mark.parametrize(("programs", "variables", "most_rows"), [(60, 9, 40), (6, 60, 2000)])
def test_the_optimum_is_scipys(kind, programs, variables, most_rows):
    chance, elastic = np.random.default_rng(len(kind)), []
    for _ in range(programs):
        n, m = int(chance.integers(1, variables)), int(chance.integers(1, most_rows))
        cost, rows, slack = chance.normal(size=n), chance.normal(size=(m, n)), chance.random(m)
        low, high = -5 * chance.random(n), 5 * chance.random(n)
        if kind == "infeasible":
            slack -= 2
        if kind == "degenerate":
            cost, rows, slack = cost.round(), rows.round(), slack.round()
        lp = new_program(n, m)
        lp.cost[:n], lp.low[:n], lp.high[:n], lp.rows[:], lp.slack[:] = cost, low, high, rows, slack
        value, step, stretch = solve_program(lp, n, m), lp.step[:n], lp.step[n]

        box = [*zip(low, high, strict=True), (0, None)]
        theirs = linprog([*cost, PENALTY], np.c_[rows, -np.ones(m)], slack, bounds=box)
        assert value == pytest.approx(cost @ step, abs=1e-9)
        assert value + PENALTY * stretch == pytest.approx(theirs.fun, rel=1e-7, abs=1e-5)
        assert (rows @ step - stretch <= slack + 1e-7).all()
        elastic.append(stretch > 1e-7)
    assert any(elastic) == (kind == "infeasible")
