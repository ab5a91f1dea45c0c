"""The pytest-benchmark suite. It imports pytest late, because ASV imports every file here."""

from .cases import GROUPS, clock


def pytest_generate_tests(metafunc):
    import pytest

    timed = pytest.mark.benchmark(timer=clock)
    cases = {
        "-".join(map(str, [name, *point])): pytest.param(name, group.case(*point), marks=timed)
        for name, group in GROUPS.items()
        for point in group.points
        if group.is_chosen and group.case(*point).exists
    }
    metafunc.parametrize(("group", "case"), list(cases.values()), ids=list(cases))


def test_build(benchmark, group, case):
    benchmark.group = f"build: {group}"
    case.warm_up()
    assert benchmark.pedantic(case.build, rounds=5) is not None


def test_solve(benchmark, group, case):
    benchmark.group = f"solve: {group}"
    case.warm_up()
    result = benchmark.pedantic(case.solve, rounds=3)
    benchmark.extra_info.update(case.metrics(result))
    assert result.verified
