from statistics import median

import pytest

from valvebench.design.genetic import Fitness
from valvebench.design.model.trace import Tracer


def test_each_design_costs_one_epanet_run(solve, monkeypatch):
    runs, run = [], Tracer.run
    monkeypatch.setattr(Tracer, "run", lambda *given: runs.append(1) or run(*given))
    result = solve("net25", 1, method="genetic", population=30, generations=8, step="12h")
    assert len(runs) == result.iterations == 240
    assert result.azp == pytest.approx(solve("net25", 1, step="12h").azp, abs=1e-3)


def test_it_stops_once_it_gains_nothing(solve):
    result = solve("net25", 1, method="genetic", population=6, patience=2, duration=1, fix="11:13")
    assert result.status == "solved" and 3 <= len(result.rounds) < 50


def test_later_generations_are_better_than_the_first(solve, monkeypatch):
    """Random sampling would pass a test of the best so far, but not one of the typical child."""
    scores, score = [], Fitness.__call__
    monkeypatch.setattr(Fitness, "__call__", lambda *x: scores.append(score(*x)) or scores[-1])
    solve("net25", 1, method="genetic", population=30, generations=10, step="12h")
    azps = [min(azp + 10 * violation, 50) for violation, azp in scores]
    assert median(azps[-60:]) < median(azps[:30]) - 1
