"""A wrong bound is worse than none. The brute force here shares no code with the methods."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pytest

import valvebench
from valvebench import InputError
from valvebench.methods.bounds import method
from valvebench.methods.bounds.method import Proof
from valvebench.methods.bounds.pool import KnownPlacements
from valvebench.methods.bounds.power import planes
from valvebench.methods.bounds.step import distinct_steps
from valvebench.methods.bounds.subproblem import MARGIN, Question, ask
from valvebench.methods.method import Method
from valvebench.methods.run import Finish
from valvebench.solving.execute import Listener, execute
from valvebench.solving.resolve import resolve

JUNCTIONS, LEAST, FASTEST = 4, 15, 2


class Town:
    """Four junctions with a loop, one or two reservoirs, and two unlike steps."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.elevation = np.array([rng.randint(0, 25) for _ in range(JUNCTIONS)])
        self.demand = np.array([[rng.randint(1, 7) for _ in range(JUNCTIONS)] for _ in range(2)])
        self.heads = [60, 59.5][: rng.randint(1, 2)]
        self.ends = [(4, 0), *((rng.randrange(n), n) for n in range(1, JUNCTIONS))]
        self.ends.append((5, 3) if len(self.heads) == 2 else tuple(rng.sample(range(JUNCTIONS), 2)))
        self.length = np.array([rng.randint(200, 900) for _ in self.ends])
        self.diameter = np.array([0.2, *(rng.choice([0.125, 0.15]) for _ in self.ends[1:])])

    @property
    def text(self):
        pipes = zip(self.ends, self.length, self.diameter, strict=True)
        return "\n".join(
            [
                "[JUNCTIONS]",
                *(f"{n} {height} 1 {n}d" for n, height in enumerate(self.elevation)),
                "[RESERVOIRS]",
                *(f"{n} {head}" for n, head in enumerate(self.heads, JUNCTIONS)),
                "[PIPES]",
                *(f"P{k} {a} {b} {m} {1000 * d:g} 120" for k, ((a, b), m, d) in enumerate(pipes)),
                "[PATTERNS]",
                *(f"{n}d {a} {b}" for n, (a, b) in enumerate(self.demand.T)),
                "[TIMES]\nDURATION 1:00\n[OPTIONS]\nUNITS LPS\n",
            ]
        )

    def friction(self, q, law):
        resistance = self.length / (120**1.852 * self.diameter**4.871)
        if law == "exact":
            return 10.6668 * resistance * q * np.abs(q) ** 0.852
        top = FASTEST * np.pi / 4 * self.diameter**2
        a, b = np.linalg.solve([[1 / 5, 1 / 4], [1 / 4, 1 / 3]], [1 / 4.852, 1 / 3.852])
        return 10.67 * resistance * top**1.852 * (a * np.abs(q) / top + b) * q / top

    def best(self, step, law, valves, losses):
        """The lowest feasible AZP among these rows of valve losses, and its row.

        The first four pipes are a tree, so the flow in the fifth is the one unknown.
        """
        incidence = np.zeros((5, JUNCTIONS + len(self.heads)))
        for pipe, (a, b) in enumerate(self.ends):
            incidence[pipe, [a, b]] = 1, -1
        inner, outer = incidence[:, :JUNCTIONS], incidence[:, JUNCTIONS:] @ self.heads
        extra = np.zeros((len(losses), 5))
        for column, (pipe, sign) in enumerate(valves):
            extra[:, pipe] = sign * losses[:, column]
        inverse, (low, high) = np.linalg.inv(inner[:4]), np.full((2, len(losses)), [[-0.1], [0.1]])
        for _ in range(45):
            fifth = (low + high) / 2
            flow = np.c_[(-self.demand[step] / 1000 - np.outer(fifth, inner[4])) @ inverse, fifth]
            drop = self.friction(flow, law) + extra - outer
            head = drop[:, :4] @ inverse.T
            more = head @ inner[4] > drop[:, 4]
            low, high = np.where(more, fifth, low), np.where(more, high, fifth)
        pressure = head - self.elevation
        feasible = (pressure >= LEAST).all(axis=1)
        feasible &= (np.abs(flow) <= FASTEST * np.pi / 4 * self.diameter**2).all(axis=1)
        for pipe, sign in valves:
            feasible &= sign * flow[:, pipe] >= 0
        weights = np.abs(inner).T @ self.length
        azp = np.where(feasible, pressure @ weights / weights.sum(), np.inf)
        return azp.min(), losses[azp.argmin()]

    def optimum(self, law, most):
        """Every placement, with a grid of settings that is refined around its best point."""

        def at(step, valves):
            centre, reach, best = np.full(len(valves), 22.5), 22.5, np.inf
            for _ in range(8):
                axes = (np.linspace(max(c - reach, 0), c + reach, 21) for c in centre)
                azp, centre = self.best(step, law, valves, np.array(list(itertools.product(*axes))))
                best, reach = min(best, azp), reach / 2
                if best == np.inf:
                    break
            return best

        placements = (
            list(zip(pipes, signs, strict=True))
            for n in range(1, most + 1)
            for pipes in itertools.combinations(range(5), n)
            for signs in itertools.product((1, -1), repeat=n)
        )
        return min((at(0, each) + at(1, each)) / 2 for each in placements)


@pytest.fixture
def solve_with_balance(solve, monkeypatch):
    """Small networks never run out of time, which is what brings in the balance of power."""

    def solve_so(*arguments, **settings):
        with monkeypatch.context() as patch:
            patch.setattr(method, "ask", lambda question: ask(replace(question, balance=True)))
            return solve(*arguments, **settings)

    return solve_so


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.end_to_end
def test_no_point_is_under_the_bound_and_the_bound_closes(solve, solve_with_balance, model, seed):
    town, law, valves = Town(seed), ("exact", "quadratic")[seed % 2], 1 + (seed % 3 > 0)
    found = town.optimum(law, valves)
    settings = {"headloss": law, "strict_limits": True, "gap": 0.005}
    for way in (solve, solve_with_balance):
        result = way(model(town.text), valves, method="prove", **settings)
        assert result.status == "solved" and result.azp - result.lower_bound <= 0.005
        assert found - 0.1 < result.lower_bound <= found
    if seed < 4:
        start = ("random", "search")[seed // 2]
        other = solve(model(town.text), valves, method="scip", start=start, **settings)
        assert other.status == "solved" and found - 0.1 < other.lower_bound <= found


@pytest.mark.parametrize("balance", [False, True])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.end_to_end
def test_scip_does_not_deny_a_point_that_brute_force_has(model, seed, balance):
    """`prove` caps its bound at its own design, which would hide a model that cuts points off."""
    town, law, valves = Town(seed), ("exact", "quadratic")[seed % 2], 1 + (seed % 3 > 0)
    town.demand[1] = town.demand[0]
    settings = {"valves": valves, "headloss": law, "strict_limits": True}
    found = town.optimum(law, valves)
    assert found - 0.1 < _lowest(model(town.text), settings, found + 0.002, balance).azp


def _lowest(network, settings, cutoff, balance):
    problem = resolve(network, {"frozen": True, **settings}).build()
    step = distinct_steps(problem)[0][0]
    answer = ask(Question(step, problem.allowed, problem.fixed, cutoff, 60, balance))
    assert answer.azp <= cutoff + MARGIN and answer.bound <= answer.azp
    return answer


@pytest.mark.parametrize("law", ["exact", "quadratic"])
def test_the_balance_of_power_holds_with_pumps(solve, devices_text, model, law):
    settings = {"headloss": law, "duration": 1, "candidates": "bc,fg,ij"}
    best = solve(model(devices_text), 1, **settings).azp
    assert _lowest(
        model(devices_text), {"valves": 1, **settings}, best + 0.002, True
    ).placement.any()


@pytest.mark.parametrize("seed", range(5))
def test_the_planes_stay_under_the_power_and_touch_it(seed):
    rng = np.random.default_rng(seed)
    law = list(zip(rng.uniform(0, 50, 3), (2, 1, 1.852), strict=True))[seed % 3 :]
    flow = np.linspace(0, 1, 20_001)[1:]
    friction = sum(factor * flow**power for factor, power in law)
    room = [(flow * friction - a * friction + b * flow) / flow for a, b in planes(law, 0.7)]
    assert len(room) == 4 and np.allclose(np.min(room, axis=1), 0, atol=1e-6)


def test_a_step_that_runs_out_of_time_gets_the_balance(solve, model, monkeypatch):
    asked = []

    def slow_without_it(question):
        asked.append(question.balance)
        return ask(question if question.balance else replace(question, seconds=0))

    monkeypatch.setattr(method, "ask", slow_without_it)
    assert solve(model(Town(1).text), 2, method="prove").status == "solved"
    assert not asked[0] and all(asked[1:])


@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.end_to_end
def test_a_poor_incumbent_is_replaced_and_not_proven(solve, model, monkeypatch, seed):
    def no_valves(proof):
        proof.run.offer(proof.run.problem.without_valves())

    path, best = model(Town(seed).text), Town(seed).optimum("exact", 2)
    monkeypatch.setattr(Proof, "_find_incumbent", no_valves)
    monkeypatch.setattr(KnownPlacements, "scout", lambda *_: None)
    result = solve(path, 2, method="prove", gap=0.01)
    assert result.bound_history[1][2] == result.azp_without_valves > best + 5
    assert result.status == "solved" and result.lower_bound <= best and result.azp < best + 0.01


def test_steps_that_prefer_different_valves_are_reconciled(solve, model):
    """Each branch is at its limit at one step, so the steps' own optima are far too low a bound."""
    path = model(
        "[JUNCTIONS]\nA 0 10 a\nB 0 10 b\nM 44 0\n[RESERVOIRS]\nR 60\n[PIPES]\nP R M 10 300 120\n"
        "PA M A 2000 100 120\nPB M B 2000 100 120\n[PATTERNS]\na 1 0.1\nb 0.1 1\n"
        "[TIMES]\nDURATION 1:00\n[OPTIONS]\nUNITS LPS\n"
    )
    alone = [solve(path, 1, window_start=hour, duration=1).azp for hour in (0, 1)]
    result = solve(path, 1, method="prove")
    assert result.status == "solved" and result.lower_bound > np.mean(alone) + 1
    assert result.rounds[-1].status != "1 region"


@pytest.mark.parametrize("law", ["exact", "quadratic"])
def test_pumps_and_existing_valves(solve, devices_text, model, law):
    settings = {"headloss": law, "duration": 1, "candidates": "bc,fg,ij"}
    result = solve(model(devices_text), 1, method="prove", **settings)
    best = solve(model(devices_text), 1, effort=10, **settings).azp
    assert result.status == "solved" and best - 0.051 < result.lower_bound <= best


def test_limits_that_cannot_be_met_are_proven_so(solve):
    result = solve("net25", 1, method="prove", duration=1, max_velocity=0.05, strict_limits=True)
    assert result.status == "infeasible"
    assert result.message.startswith("proven: no design of up to 1 valve meets the limits at 0:00")


def test_what_is_not_covered_is_refused():
    with pytest.raises(InputError, match="no relaxation of the exact Darcy-Weisbach"):
        valvebench.solve("rural", 1, method="prove", isolate=False)


def test_every_report_on_the_way_has_a_valid_bound():
    reports, settings = (
        [],
        {"valves": 1, "duration": 2, "candidates": "1,11", "gap": 0.3, "jobs": 2},
    )
    result = execute(resolve("net25", settings), Listener(interim=reports.append))
    bounds = [each.lower_bound for each in reports if each.lower_bound is not None]
    assert (result.status, result.settings["method"]) == ("solved", "prove")
    assert bounds == sorted(bounds) and bounds[0] == pytest.approx(30) and bounds[-1] < result.azp
    assert len(set(bounds)) >= 3


def test_the_time_limit_leaves_a_bound(solve, monkeypatch):
    """The time runs out once there is both a bound and a design."""
    left = property(lambda run: 0 if run._history and run.best_solution else 100)
    monkeypatch.setattr("valvebench.methods.run.Run.seconds_left", left)
    result = solve("net25", 3, method="prove")
    assert result.status == "time_limit" and 29.999 < result.lower_bound < 32.163


def test_on_a_cluster(solve, model):
    from distributed import LocalCluster

    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
        remote = solve(model(Town(1).text), 2, method="prove", scheduler=cluster.scheduler_address)
    assert remote.lower_bound == pytest.approx(
        solve(model(Town(1).text), 2, method="prove").lower_bound
    )


def test_bonmin_gives_no_bound(solve):
    assert solve("net25", 1, method="bonmin", duration=1, candidates="1,11").lower_bound is None


def test_a_bound_above_a_verified_design_fails_the_run(solve, monkeypatch):
    def boast(run):
        run.bound(50)
        return Finish("solved", run.problem.without_valves())

    monkeypatch.setattr("valvebench.methods.search.method.SEARCH", Method("", boast))
    result = solve("net25", 1)
    assert (result.status, result.lower_bound) == ("failed", None) and "is wrong" in result.message


@pytest.mark.end_to_end
def test_scip_survives_its_heuristics_on_a_whole_day():
    """Left to order matrices with METIS, the IPOPT inside SCIP aborts the process here."""
    result = valvebench.solve("net25", 5, method="scip", frozen=True, time_limit=20)
    assert result.status == "time_limit", result.message
