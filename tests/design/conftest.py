from pathlib import Path

import pytest

from tests.oracles import judge, simulation


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def cases():
    return Path(__file__).parents[1] / "cases"


@pytest.fixture(scope="session")
def judged():
    """The second EPANET's ruling on an export: the rules that it breaks, and its AZP."""

    def rule(original, exported="out.inp", horizon=None, no_demand_pressure=15, **limits):
        usual = horizon is None
        base = judge.without_valves(original) if usual else simulation.simulate(original, horizon)
        run = simulation.simulate(Path(exported), base.horizon)
        broken = judge.broken_rules(run, base, no_demand_pressure=no_demand_pressure, **limits)
        return set(broken), judge.azp(run, base)

    return rule
