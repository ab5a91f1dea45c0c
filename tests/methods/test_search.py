import json
import re
from itertools import combinations, pairwise

import numpy as np
import pytest

import valvebench
from valvebench.analysis.best_known import best_known
from valvebench.epanet.toolkit import epyt_folder
from valvebench.methods.options import SolverOptions
from valvebench.methods.run import Run
from valvebench.methods.search.method import Search
from valvebench.methods.search.moves import MOVES, swap
from valvebench.methods.search.zones import zones
from valvebench.methods.solve import solve_run
from valvebench.setpoints.optimiser import Optimiser
from valvebench.solving.execute import Listener, execute
from valvebench.solving.resolve import resolve


def placed(result):
    return {f"{valve.link}:{valve.from_node}" for valve in result.valves}


@pytest.mark.parametrize(("n", "azp"), [*enumerate([33.631, 32.679, 32.163, 31.755, 31.472], 1)])
def test_table_1(solve, table1, n, azp):
    result = solve("net25", n)
    assert (result.status, result.settings["method"]) == ("solved", "search")
    assert result.azp == pytest.approx(azp, abs=1e-3)
    assert placed(result) == set(table1[0][:n])


def enumerated(problem):
    optimiser = Optimiser(problem, problem.valves)
    codes = optimiser.codes(problem.allowed).tolist()
    everything = [each for n in range(1, problem.valves + 1) for each in combinations(codes, n)]
    tried = (
        optimiser.optimise(each) for each in everything if len({c // 2 for c in each}) == len(each)
    )
    return min(each.values.mean() for each in tried if each.feasible) - optimiser.datum


@pytest.mark.parametrize("headloss", ["exact", "quadratic"])
@pytest.mark.parametrize("network", [f"generated-{15 + 3 * seed}-{seed}" for seed in range(5)])
@pytest.mark.parametrize("n", [1, 2])
def test_matches_exhaustive_enumeration(solve, network, n, headloss):
    settings = {"headloss": headloss, "step": 3}
    best = enumerated(valvebench.load_problem(network, n, **settings))
    assert solve(network, n, **settings).azp == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("headloss", ["exact", "quadratic"])
def test_its_settings_are_as_good_as_ipopts(solve, headloss):
    settings = {"headloss": headloss, "step": 4}
    found = solve("generated-60-1", 3, **settings)
    ipopt = solve(
        "generated-60-1", 3, method="pen2", start="hydraulic", fix=sorted(placed(found)), **settings
    )
    assert found.azp == pytest.approx(ipopt.azp, abs=2e-3)


def test_finds_valves_that_only_help_together(solve, model):
    """Three wide mains feed a low zone, so any two valves are bypassed by the third main."""
    lines = ["[JUNCTIONS]", *(f"H{k} 60 1\nL{k} 0 1" for k in range(3)), "[RESERVOIRS]", "R 76"]
    lines += ["[PIPES]", "feed R H0 10 600 130"]
    for k in range(3):
        lines += [f"{z}{k} {z}{k} {z}{(k + 1) % 3} 500 500 130" for z in "HL"]
        lines.append(f"main{k} H{k} L{k} 200 500 130")
    path = model("\n".join([*lines, "[OPTIONS]", "UNITS LPS", ""]))
    two, three = solve(path, 2), solve(path, 3)
    assert placed(three) == {f"main{k}:H{k}" for k in range(3)}
    assert two.azp_without_valves - two.azp < 1.1 and two.azp - three.azp > 25

    optimiser = Optimiser(problem := valvebench.load_problem(path, 3), 3)
    anywhere = np.ones(2 * problem.network.n_links, bool)
    best = zones(optimiser, 0, (), np.zeros(0), anywhere)[0]
    assert (optimiser.mask(best.valves) == three.solution.placement).all()
    assert best.gain == pytest.approx(three.azp_without_valves - three.azp, abs=0.1)


def test_honours_candidates_exclusions_and_fixed_valves(solve):
    result = solve("net25", 3, candidates="1,5,8,11,21", exclude="11", fix="27")
    links = {valve.link for valve in result.valves}
    assert result.verified and "27" in links and links < {"1", "5", "8", "21", "27"}


def test_is_deterministic_with_or_without_a_time_limit(solve):
    first, second = (solve("generated-400-1", 2, step=6, seed=3, time_limit=t) for t in (None, 999))
    assert (first.valves, first.iterations) == (second.valves, second.iterations)


def test_returns_its_best_design_at_the_time_limit(solve, monkeypatch):
    run_out = property(lambda run: 100.0 if run.best_azp > 33 else -1.0)
    monkeypatch.setattr("valvebench.methods.run.Run.seconds_left", run_out)
    result = solve("net25", 5, time_limit=100)
    assert (result.status, result.verified, len(result.valves)) == ("time_limit", True, 2)
    assert result.azp == pytest.approx(32.679, abs=1e-3)


@pytest.mark.parametrize(("network", "n"), [("ky3", 3), ("generated-200-3", 4), ("ky6", 3)])
@pytest.mark.end_to_end
def test_more_effort_does_more_work_and_is_never_worse(solve, network, n):
    results = [solve(network, n, duration=1, effort=effort) for effort in (0.01, 0.6, 1.2)]
    for less, more in pairwise(results):
        assert more.azp <= less.azp and more.iterations > less.iterations


def test_endless_effort_goes_on_until_the_time_is_up(solve, monkeypatch):
    usual, looks = solve("nytun", 2), iter(range(3000, -9999, -1))
    clock = property(lambda run: float(next(looks)))
    monkeypatch.setattr("valvebench.methods.run.Run.seconds_left", clock)
    result = solve("nytun", 2, effort=float("inf"), time_limit=3000)
    assert (result.status, result.settings["effort"]) == ("solved", "inf")
    assert result.azp <= usual.azp and next(looks) < 5


@pytest.mark.parametrize(("effort", "words"), [("inf", "give a time_limit"), ("nan", "effort")])
def test_an_effort_that_cannot_end_is_refused(command, effort, words):
    status, _, err = command("solve", "net25", "--valves", 1, "--effort", effort)
    assert status == 2 and words in err


@pytest.mark.end_to_end
def test_progress_has_the_best_design_so_far_and_all_valves_come_early():
    seen = []
    task = resolve("balerma", {"valves": 12, "frozen": True, "effort": 0.05})
    result = execute(task, Listener(interim=seen.append))
    azps = [each.azp_frozen for each in seen if each.azp_frozen is not None]
    assert (
        len(set(azps)) > 3 and azps == sorted(azps, reverse=True) and azps[-1] > result.azp - 1e-6
    )
    grown = next(each for each in seen if each.rounds)
    assert len(grown.valves) == len(result.valves) == 12


def test_each_moves_gains_are_counted(solve):
    tally = re.findall(r"(\w+) (\d+) of (\d+)", solve("ky3", 4).rounds[-1].status)
    assert {name for name, *_ in tally} == {move.__name__ for move in MOVES}
    assert 0 < sum(int(gains) for _, gains, _ in tally) < sum(int(made) for *_, made in tally)


def before_the_check(path, valves):
    given = {"fix": valves, "no_demand_pressure": 0, "frozen": False, "duration": 1}
    task = resolve(path, {"valves": len(valves), **given})
    return solve_run(Run(task.build(), task.solver))


def test_fixed_valves_get_the_better_of_two_optima():
    valves = "P-275:O-Pump-7", "P-443:O-RV-3", "P-532:J-371", "P-678:T-7", "P-83:J-55"
    path = next((epyt_folder() / "networks").rglob("ky10.inp"))
    assert before_the_check(path, valves).azp < 62.1  # the other is 67.3


def test_search_keeps_the_limits_that_every_method_has(solve):
    path = next((epyt_folder() / "networks").rglob("ky7.inp"))
    problem = valvebench.load_problem(path, 3, min_pressure=25)
    solution = solve(path, 3, min_pressure=25).solution
    assert (problem.limits.head_min - solution.head).max() < 5e-5


def test_a_head_beside_a_tank_has_room_where_epanet_is_the_judge():
    """Without half a millimetre of room there, these valves stop at 31.9 m."""
    valves = "P-14:J-23", "P-40:J-59", "P-1029:J-1238", "P-72:T-1"
    path = next((epyt_folder() / "networks").rglob("ky1.inp"))
    result = before_the_check(path, valves)
    assert result.verified and result.azp < 27.7


def test_fixed_valves_get_any_settings_that_the_verifier_passes(solve):
    """The water runs back through these valves at three steps, which is only a warning."""
    valves = "LINK-46:JUNCTION-23", "LINK-83:JUNCTION-23", "LINK-35:JUNCTION-30"
    result = solve("bwsn1", 3, fix=valves)
    assert result.verified and result.azp == pytest.approx(44.5, abs=5e-3)


def test_valves_can_mend_a_broken_strict_limit(solve):
    problem = valvebench.load_problem("net25", 0)
    peak = np.abs(problem.baseline.flow / problem.network.area).max()
    settings = {"max_velocity": 0.95 * peak, "strict_limits": True, "min_pressure": 20}
    none, two = valvebench.sweep("net25", [0, 2], isolate=False, **settings)
    assert (none.status, two.status) == ("infeasible", "solved")


@pytest.mark.parametrize("method", ["pen2", "rel"])
@pytest.mark.end_to_end
def test_starts_the_papers_methods(solve, table1, method):
    result = solve("net25", 5, method=method, start="search")
    assert (result.status, placed(result)) == ("solved", set(table1[0]))


@pytest.mark.end_to_end
def test_a_sweep_gives_each_counts_answer_from_one_search(solve):
    results = valvebench.sweep("generated-80-2", range(5), step=6, frozen=True)
    assert [each.settings["valves"] for each in results] == [0, 1, 2, 3, 4]
    alone = [solve("generated-80-2", n, step=6) for n in range(5)]
    assert [each.azp for each in results] == pytest.approx([each.azp for each in alone], abs=1e-4)
    assert results[-1].valves == alone[-1].valves
    assert results[-1].iterations < sum(each.iterations for each in alone)


@pytest.mark.parametrize("method", ["search", "pen2"])
def test_the_sweep_command(command, method):
    arguments = "solve", "net25", "--valves", "0..1", "--method", method
    status, out, _ = command(*arguments)
    assert status == 0 and all(azp in out for azp in ("38.755", "33.806", "4.949"))
    sweep = json.loads(command(*arguments, "--duration", 1, "--json")[1])["sweep"]
    assert [len(each["valves"]) for each in sweep] == [0, 1]


@pytest.mark.parametrize(
    "entry",
    [each for each in best_known() if len(each.placement) <= 100],  # the largest takes a minute
    ids=lambda e: "-".join(map(str, [e.network, *e.settings.values()])),
)
@pytest.mark.end_to_end
def test_best_known_values_verify(solve, entry):
    result = solve(entry.network, **entry.settings, fix=entry.placement)
    assert result.azp == pytest.approx(entry.azp, abs=2e-4)


@pytest.mark.parametrize(("network", "control"), [("generated-100", "hourly"), ("net25", "fixed")])
@pytest.mark.end_to_end
def test_the_answer_does_not_depend_on_the_jobs(solve, network, control):
    one, three = (solve(network, 3, jobs=jobs, control=control) for jobs in (1, 3))
    assert three.settings["method"] == "search"
    assert (one.valves, one.iterations) == (three.valves, three.iterations)


@pytest.mark.parametrize(
    ("network", "n", "settings", "azp"),
    [
        ("rural", 7, {"min_pressure": 15, "no_demand_pressure": 15}, 20.95),
        ("generated-30", 4, {}, 36.56),
        ("generated-30-2", 4, {}, 34.23),
    ],
)
@pytest.mark.end_to_end
def test_finds_zones_with_more_inlets_than_the_network_has_mains(solve, network, n, settings, azp):
    assert solve(network, n, **settings).azp < azp


@pytest.mark.parametrize(
    "entry", [e for e in best_known() if e.bound], ids=lambda e: e.proof.split("solve ")[1][:40]
)
def test_a_stored_bound_says_more_than_the_limits(entry):
    problem = valvebench.load_problem(entry.network, **entry.settings)
    assert problem.azp(problem.limits.head_min) + 0.01 < entry.bound < entry.azp


@pytest.mark.parametrize(
    ("network", "n", "limit", "azp"),
    [("ky4", 2, 12, 35.814), ("ky4", 3, 12, 32.977)],
)
@pytest.mark.end_to_end
def test_finds_the_outlets_of_tanks_that_feed_one_zone(solve, network, n, limit, azp):
    assert solve(network, n, min_pressure=limit).azp < azp + 0.01


def test_closes_a_zone_that_pumps_and_a_tank_feed(solve):
    path = next((epyt_folder() / "networks").rglob("ky3.inp"))
    assert solve(path, 3, no_demand_pressure=0).azp < 38.79


@pytest.mark.parametrize(("limit", "n", "pipe"), [(15, 2, "5"), (None, 3, "21")])
def test_a_valve_that_the_typical_step_misjudges(solve, limit, n, pipe):
    problem = valvebench.load_problem("net25", n, min_pressure=limit)
    search = Search(Run(problem, SolverOptions(method="search")))
    *_, (_, finish) = search.sizes()
    assert 1 < len(search.probes.steps) < 12 and search.probes.shares.sum() == pytest.approx(1)
    placed = finish.solution.placement.any(axis=0)
    assert placed[problem.network.link_ids.index(pipe)]


@pytest.mark.parametrize("hill", [9, 17, 30])
def test_a_swap_finds_the_best_pipe_of_a_long_run_without_its_estimates(model, monkeypatch, hill):
    """The best valve is the first after the hill, whose customer has no pressure to spare."""
    junctions = [f"J{k} {80 * (k == hill)} 0.1" for k in range(1, 41)]
    pipes = [f"P{k} J{k - 1} J{k} 100 300 130" for k in range(1, 41)]
    lines = "[JUNCTIONS]", *junctions, "[RESERVOIRS]\nJ0 100\n[PIPES]", *pipes
    problem = valvebench.load_problem(model("\n".join(lines) + "\n[OPTIONS]\nUNITS LPS\n"), 1)
    near = Search(Run(problem, SolverOptions(method="search"))).neighbourhood
    optimiser = near.probes.optimiser

    def blind(_, additions):
        return np.zeros(len(additions)), np.zeros((len(additions), 1, 1))

    monkeypatch.setattr(near.probes, "estimates", blind)
    first = optimiser.codes(problem.allowed & (np.arange(40) == 0) & [[True], [False]])
    swap(near, near.with_valves(near.bare, first.tolist()), np.random.default_rng(0))
    best = optimiser.mask(near.archive.by_size[1][0].settings.placement)
    assert problem.network.link_ids[best.any(axis=0).argmax()] == f"P{hill + 1}"
