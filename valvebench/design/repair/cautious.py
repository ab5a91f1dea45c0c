"""A frozen problem whose answers are likely to hold.

Its steps are the hardest instants of each period, on any day, and its limits are those of the
rules. While each tank's flow stays near its value without valves, freezing the tank stays true.
"""

from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import InputError
from ...epanet.window import Window
from ...networks.network import Kind, Mode
from ...networks.reader import read_network
from ...problem.limits import FLOW_MARGIN, HEAD_MARGIN, limits_from
from ...problem.problem import Problem, Solution, build_problem
from ..check.judge import Judge
from ..check.rules import INFLOW_TOLERANCE, SPARE
from ..model.export import Prv
from .prvs import prvs_of

_TANK_BAND = 0.05
"""The share of its mean flow by which a tank's flow may change: half of the usual --tank-drop."""
_PUMP_MARGIN = 2
"""Times the flow at which a pump counts as stalled. Near there, a centimetre moves it by much."""
_ENOUGH_VALUES = 1_000_000
"""Links × steps, beyond which a period gets fewer instants, to bound the search's time."""
_MOST_INSTANTS = 4
"""Of a period: its highest demand, its lowest AZP, and the two at which most junctions dip."""


@dataclass(frozen=True, eq=False)
class CautiousProblem:
    """That problem, and how its steps map to the periods of the real one."""

    problem: Problem
    members: list[Ints]
    """Each period's steps."""
    bold: Problem
    """The same with the tanks' flows left free, as pumps may make up for them by running longer."""

    def prvs(self, solution: Solution) -> list[Prv]:
        """A period's setting is the highest that any of its instants needs."""

        def highest(valve: Prv, head: Floats) -> Floats:
            """A period in which the valve is shut throughout gets its lowest head."""
            settings = []
            for steps in self.members:
                passing = steps[~valve.shut[steps]]
                settings.append(head[passing].max() if len(passing) else head[steps].min())
            return np.array(settings)

        return [
            replace(
                valve,
                head_at_end=highest(valve, valve.head_at_end),
                head_at_start=highest(valve, valve.head_at_start),
                shut=np.array([valve.shut[steps].all() for steps in self.members]),
                groups=None if valve.groups is None else valve.groups[[x[0] for x in self.members]],
            )
            for valve in prvs_of(self.problem, solution)
        ]


def cautious_problem(judge: Judge, exact: Problem) -> CautiousProblem:
    """`exact` is the frozen problem under the exact law, whose steps serve if others cannot."""
    chosen = _hardest_instants(judge)
    instants = np.unique(np.concatenate(chosen))
    problem = exact
    members = list(np.arange(len(chosen))[:, None])
    if not np.array_equal(instants, exact.network.times):
        with suppress(InputError):
            window = Window(step=judge.network.step, instants=tuple(instants.tolist()))
            network = read_network(judge.network.inp, window, frozen=False)
            problem = build_problem(network, exact.options)
            members = [np.searchsorted(instants, each) for each in chosen]
    problem = replace(problem, allowed=problem.allowed & exact.allowed, fixed=exact.fixed)
    floor = judge.rules.pressure.floor_at(problem.network.times)
    bold = with_rules(judge, problem, floor, judge.rules.fastest)
    return CautiousProblem(_with_tanks_held(judge, bold), members, bold)


def _hardest_instants(judge: Judge) -> list[Ints]:
    """In each period: the highest demand, the lowest AZP, and where most junctions are lowest."""
    base, network = judge.rules.base, judge.network
    times, demand, azp = np.array(base.times), np.array(base.demand), np.array(base.azp)
    periods = judge.exporter.schedule.periods(times)
    most = int(np.clip(_ENOUGH_VALUES // (network.n_links * network.n_steps), 1, _MOST_INSTANTS))
    chosen = []
    for period, start in enumerate(network.times):
        inside = np.flatnonzero(periods == period)
        if not len(inside):
            inside = np.searchsorted(times, [start], "right") - 1
        votes = base.extremes.lowest_at[period, : network.n_junctions]
        lowest, number = np.unique(votes[np.isin(votes, times[inside])], return_counts=True)
        busiest = times[inside[demand[inside].argmax()]]
        least_azp = times[inside[azp[inside].argmin()]]
        ranked = dict.fromkeys([busiest, least_azp, *lowest[np.argsort(-number)]])
        chosen.append(np.array(list(ranked)[:most]))
    return chosen


def with_caution(judge: Judge, problem: Problem, floor: Floats, fastest: Floats) -> Problem:
    """As `with_rules`, and with each tank's flow held near its value without valves."""
    return _with_tanks_held(judge, with_rules(judge, problem, floor, fastest))


def with_rules(judge: Judge, problem: Problem, floor: Floats, fastest: Floats) -> Problem:
    """`problem` with these limits, and with its pumps and its customers' supply protected.

    `floor` is steps × junctions.
    """
    network, baseline = problem.network, problem.baseline
    full = np.minimum(network.full_supply_head(network.has_demand), baseline.head - HEAD_MARGIN)
    head_min = np.maximum(floor, full)
    if not problem.options.strict_limits:
        head_min = np.minimum(head_min, baseline.head - HEAD_MARGIN)
        fastest = np.maximum(fastest, np.abs(baseline.flow).max(axis=0) + FLOW_MARGIN)
    limits = limits_from(network, problem.options, problem.law, baseline, head_min, fastest)

    pumps = network.kind == Kind.PUMP
    least = np.minimum(_PUMP_MARGIN * judge.rules.least_pumped, baseline.flow[:, pumps])
    limits.flow_min[:, pumps] = np.maximum(limits.flow_min[:, pumps], least - FLOW_MARGIN)
    return replace(problem, limits=limits)


def _with_tanks_held(judge: Judge, problem: Problem) -> Problem:
    network, baseline = problem.network, problem.baseline
    devices, tanks = network.devices, network.tanks
    limits = deepcopy(problem.limits)
    drop = network.drop(baseline.head)
    for tank, top in zip(tanks.nodes.tolist(), tanks.top.tolist(), strict=True):
        links = np.flatnonzero((network.tail == tank) | (network.tip == tank))
        full = network.source_head[:, tank - network.n_junctions] > top - 1e-3
        for link in links.tolist():
            flow = baseline.flow[:, link]
            inwards = network.tip[link] == tank
            less = more = _TANK_BAND * np.abs(flow).mean() + 1e-6
            if not judge.rules.horizon:
                # A snapshot's rule limits only the fall in the inflow.
                less = SPARE * INFLOW_TOLERANCE * judge.rules.base.demand[0] / len(links)
                more = np.inf
            low, high = limits.flow_min[:, link], limits.flow_max[:, link]
            np.maximum(low, flow - (less if inwards else more) - FLOW_MARGIN, out=low)
            np.minimum(high, flow + (more if inwards else less) + FLOW_MARGIN, out=high)
            if link in network.held and network.is_pipe[link]:
                # A full tank's inlet stays shut only while the head outside is the higher one.
                mode = devices.mode[:, np.searchsorted(devices.links, link)]
                shut = full & (mode == Mode.CLOSED) & ((drop[:, link] > 0) == inwards)
                bound = limits.surplus_min if inwards else limits.surplus_max
                bound[shut, np.searchsorted(network.held, link)] = 0
    return replace(problem, limits=limits)
