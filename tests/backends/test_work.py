import re
from pathlib import Path

import pandas as pd
import pytest

from backends import ipopt_log

SMALL = {"method": "pen2", "duration": 1}


@pytest.mark.parametrize("backend", ["casadi", "cyipopt", "pyomo", "bonmin"])
def test_counts_and_traces_agree_with_ipopts_own_log(solve, backend, capfd):
    result = solve("net25", 1, backend=backend, trace=True, options={"print_level": 5}, **SMALL)
    log, work = capfd.readouterr().out, result.evaluations
    assert work.hessian == sum(map(int, re.findall(r"Hessian evaluations *= (\d+)", log))) > 0
    assert min(work.objective, work.gradient, work.constraints, work.jacobian) >= work.hessian
    assert 0 < work.seconds < result.seconds.solve
    finals = map(float, re.findall(r"^Objective\.+: +\S+ +(\S+)", log, re.M))
    for entry, objective in zip(result.rounds, finals, strict=True):
        first, *_, last = entry.trace
        assert len(entry.trace) == entry.iterations + 1 and last.mu < first.mu
        assert last.objective == pytest.approx(objective, abs=1e-4) and last.infeasibility < 1e-6
        seen = backend in ("casadi", "cyipopt")
        assert last.violation == (pytest.approx(entry.violation, abs=1e-6) if seen else None)


def test_tracing_changes_no_answer_and_is_off_by_default(solve):
    plain, traced = (solve("net25", 2, trace=trace, **SMALL) for trace in (None, True))
    assert (plain.azp, plain.iterations) == (traced.azp, traced.iterations)
    assert not any(entry.trace for entry in plain.rounds)
    assert solve("net25", 1, duration=1, trace=True).evaluations is None


def test_the_best_design_is_recorded_each_time_it_improves(solve):
    result = solve("nytun", 3, method="pen-plus")
    times, azps = zip(*result.azp_history, strict=True)
    assert sorted(times) == list(times) and sorted(azps, reverse=True) == list(azps)
    assert (azps[0], azps[-1]) == pytest.approx((result.azp_without_valves, result.azp))


def test_a_real_programs_summary_is_read():
    kinds = {"objective function": 9, "objective gradient": 8, "Lagrangian Hessian": 6}
    kinds |= {"equality constraint": 0, "inequality constraint": 9}
    kinds |= {"equality constraint Jacobian": 0, "inequality constraint Jacobian": 7}
    log = "".join(f"Number of {kind} evaluations  = {n}\n" for kind, n in kinds.items())
    timed = f"{log}Total seconds in NLP function evaluations  = 0.25\n"
    assert list(vars(ipopt_log.evaluations(timed)).values()) == [9, 8, 9, 7, 6, 0.25]
    assert ipopt_log.evaluations(log).seconds is None
    assert ipopt_log.evaluations(2 * log) is ipopt_log.evaluations("") is None


def test_a_traced_study_draws_its_iterations(command, model, undrawn):
    text = "[[problems]]\nnetwork = 'net25'\nvalves = 1\nduration = 1\n[[solvers]]\nmethod = 'rel'"
    assert command("run", model(text, name="s.toml"), "--trace", "--out", "out")[0] == 0
    assert "figures/iterations.png" in Path("out/report.md").read_text("utf-8")
    (run,) = pd.read_csv("out/results.csv").itertuples()
    assert run.solver == "rel" and run.evaluations_hessian > 0
