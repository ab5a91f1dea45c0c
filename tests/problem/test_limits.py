import pytest

from valvebench import InputError, load_problem

SMALL = {"method": "pen2", "step": "8h"}


def test_broken_limits_are_eased_just_there(solve):
    result = solve("net25", 1, min_pressure=35, **SMALL)
    assert result.verified
    assert (
        "3 junctions under the pressure limit (13, 14, 22); the worst is 13" in result.warnings[0]
    )
    problem = load_problem("net25", 1, min_pressure=35, step="8h")
    before, after = (problem.pressure(state.head) for state in (problem.baseline, result.solution))
    assert (after >= before.clip(max=35) - 1e-3).all()


def test_velocity_is_eased_too():
    problem = load_problem("net25", 1, max_velocity=0.6, headloss="exact")
    assert "over the velocity limit" in problem.warnings[0]
    speed = problem.limits.flow_max[0] / problem.network.area
    peak = abs(problem.baseline.flow).max(axis=0) / problem.network.area
    assert speed == pytest.approx(peak.clip(min=0.6), rel=1e-5)


@pytest.mark.parametrize("valves", [0, 1])
def test_strict_limits_name_the_offending_nodes(solve, valves):
    result = solve("net25", valves, min_pressure=35, strict_limits=True, **SMALL)
    assert (result.status, result.verified) == ("infeasible", False)
    assert "(13, 14, 22)" in result.message


def test_junctions_without_demand_have_their_own_limit():
    problem = load_problem("net25", 0, no_demand_pressure=5)
    assert problem.pressure(problem.limits.head_min)[0, [0, 2]] == pytest.approx([30, 5])


@pytest.mark.parametrize("formulation", ["signed", "split"])
def test_candidates_exclusions_and_fixed_valves(solve, formulation):
    def links(valves, **settings):
        result = solve("net25", valves, formulation=formulation, **SMALL, **settings)
        return [valve.link for valve in result.valves]

    assert links(1, candidates=["1", "11"], exclude=["11"]) == ["1"]
    assert links(2, fix=["21"], candidates=["11", "14"]) == ["11", "21"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"candidates": "bc,bcd"}, "unknown candidate link 'bcd'"),
        ({"candidates": "lift"}, "not a pipe that is open"),
        ({"fix": "bc:E"}, "joins B and C, not 'E'"),
        ({"fix": "bc", "exclude": "bc"}, "fixed, and also excluded"),
        ({"fix": "bc,cd,de"}, "3 valves fixed"),
        ({"candidates": "bc"}, "2 valves on 1 candidate pipe"),
        ({"step": "0"}, "longer than zero"),
        ({"duration": "soon"}, "should be a time"),
    ],
)
def test_bad_choices(devices_text, model, settings, message):
    with pytest.raises(InputError, match=message):
        load_problem(model(devices_text), 2, **settings)
