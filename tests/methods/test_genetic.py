import pytest

from valvebench.networks.trace import Tracer


def test_each_design_costs_one_epanet_run_and_the_best_never_worsens(solve, monkeypatch):
    runs, run = [], Tracer.run
    monkeypatch.setattr(Tracer, "run", lambda *given: runs.append(1) or run(*given))
    result = solve("net25", 1, method="genetic", population=30, generations=8, step="12h")
    assert len(runs) == result.iterations == 240
    best = [entry.objective for entry in result.rounds if entry.status == "feasible"]
    assert best == sorted(best, reverse=True) and best[-1] < best[0]
    assert result.azp == pytest.approx(solve("net25", 1, step="12h").azp, abs=1e-3)


def test_it_stops_once_it_gains_nothing(solve):
    result = solve("net25", 1, method="genetic", population=6, patience=2, duration=1, fix="11:13")
    assert result.status == "solved" and 3 <= len(result.rounds) < 50
