from itertools import pairwise

import pytest

from valvebench import InputError

SMALL = {"method": "interior-penalty", "step": "12h"}


@pytest.mark.parametrize("backend", ["casadi", "cyipopt"])
def test_rho_rises_only_while_z_is_too_fractional_for_mu(solve, backend):
    result = solve("net25", 2, backend=backend, mu_power=0.5, beta=4, **SMALL)
    mu, rises = 0.1, 0
    for entry, following in pairwise(result.rounds):
        if mu < 1e-4:
            break
        too_fractional = entry.violation > mu**0.5
        assert following.parameter == pytest.approx(entry.parameter * (4 if too_fractional else 1))
        mu, rises = mu * (1 if too_fractional else 0.2), rises + too_fractional
    assert result.status == "solved" and rises and mu < 1e-4


@pytest.mark.parametrize("backend", ["casadi", "cyipopt"])
def test_the_dynamic_rule_stops_a_round_midway(solve, backend):
    settings = {"backend": backend, "stall_iterations": 2, "stall_ratio": 0.5, **SMALL}
    classic, dynamic = (solve("net25", 2, rule=rule, mu_power=1, **settings) for rule in RULES)
    assert "User_Requested_Stop" not in {entry.status for entry in classic.rounds}
    assert dynamic.rounds[0].status == "User_Requested_Stop"
    assert dynamic.rounds[0].iterations < classic.rounds[0].iterations
    assert dynamic.rounds[1].parameter == pytest.approx(10 * dynamic.rounds[0].parameter)


RULES = ("classic", "dynamic")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"backend": "uno"}, "needs IPOPT with its multipliers"),
        ({"backend": "pyomo", "rule": "dynamic"}, "stop mid-solve"),
        ({"mu_factor": 1}, "mu_factor must be between"),
    ],
)
def test_what_cannot_work_is_refused(solve, settings, message):
    with pytest.raises(InputError, match=message):
        solve("net25", 1, **settings, **SMALL)
