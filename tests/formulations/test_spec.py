import numpy as np
import pytest

import valvebench
from valvebench.spec.callbacks import Callbacks
from valvebench.spec.formulation import FORMULATIONS


def spec_of(formulation, valves=3, **settings):
    return valvebench.build_spec(valvebench.load_problem("net25", valves, **settings), formulation)


def test_split_has_the_papers_size():
    assert spec_of("split").size() == {
        "continuous": 2304,
        "binary": 74,
        "equalities": 529,
        "inequalities": 3589,
    }


def test_hash_follows_content():
    first = spec_of("signed").content_hash
    assert first == spec_of("signed").content_hash
    others = [spec_of("split"), spec_of("signed", 2), spec_of("signed", min_pressure=29)]
    assert len({first, *(spec.content_hash for spec in others)}) == 4


def test_spec_is_immutable():
    spec = spec_of("signed")
    for array in (spec.lower, spec.terms[0].coefficients):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@pytest.mark.parametrize("formulation", ["split", "signed"])
def test_no_valve_state_satisfies_the_equations(formulation, devices_text, model):
    for network in ("net25", model(devices_text)):
        problem = valvebench.load_problem(network, 1, formulation=formulation)
        built = FORMULATIONS[formulation].build(problem, True)
        spec, x = built.spec, built.encode(problem.without_valves())
        rows = Callbacks(spec).constraints(x)
        assert np.all((spec.row_lower - 1e-6 <= rows) & (rows <= spec.row_upper + 1e-6))
        assert np.all((spec.lower - 1e-6 <= x) & (x <= spec.upper + 1e-6))
        assert built.decode(x).flow == pytest.approx(problem.baseline.flow)


def test_fit_is_least_squares():
    problem = valvebench.load_problem("net25", 0)
    flow = np.linspace(0, np.pi / 4 * 0.457**2, 20001)
    friction = 10.67 * 606 / (110**1.852 * 0.457**4.871) * flow**1.852
    a, b = np.linalg.lstsq(np.c_[flow**2, flow], friction)[0]
    assert (problem.law.quadratic[0, 0], problem.law.linear[0, 0]) == pytest.approx(
        (a, b), rel=1e-3
    )


@pytest.mark.parametrize(("headloss", "azp"), [("quadratic", 38.547), ("exact", 38.755)])
def test_azp_without_valves(solve, headloss, azp):
    assert solve("net25", 0, headloss=headloss).azp == pytest.approx(azp, abs=1e-3)


@pytest.mark.parametrize("formulation", ["split", "signed"])
@pytest.mark.parametrize("valves", [1, 3, 5])
@pytest.mark.end_to_end
def test_table_1_with_the_placement_fixed(solve, table1, formulation, valves):
    placement, azps = table1
    result = solve("net25", valves, method="pen2", formulation=formulation, fix=placement[:valves])
    assert result.status == "solved"
    assert result.azp == pytest.approx(azps[valves - 1], abs=0.01)
