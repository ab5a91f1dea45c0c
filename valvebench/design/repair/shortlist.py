"""Rank the valves that could join a design, from the sensitivities of its own EPANET run."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ...common.arrays import Floats
from ...common.errors import InputError
from ...epanet.window import DAY, Window
from ...hydraulics.circuit import anchors
from ...networks.position import Position
from ...networks.reader import read_network
from ...problem.problem import Problem, build_problem
from ...setpoints.families import Families
from ...setpoints.optimiser import Optimiser
from ...setpoints.screening import estimate, promise
from ..check.judge import Judge
from ..check.trial import Trial
from .cautious import with_caution

_INSTANTS = 6
"""Of the first day, spread from its lowest AZP to its highest."""
_ESTIMATED = 600
"""Valves that get a linear estimate at each instant. A race never reaches further down."""
_OF_A_FAMILY = 2
"""Pipes of one unbranched run that are tried before any other run's. They gain alike."""
_NO_GAIN = 1e-4
"""Metres: an estimate under this is rounding."""


def shortlist(judge: Judge, parent: Trial) -> list[Position]:
    """Every allowed valve that points with its pipe's mean flow, the most promising first.

    Two rankings take turns. One keeps tanks and existing valves as they are. The other lets them
    give way, and so finds the valves that only EPANET can judge.
    """
    usable = judge.problem.allowed & np.array([parent.trace.passed > 0, parent.trace.passed < 0])
    usable[:, [valve.link for valve in parent.valves]] = False
    by_volume = np.argsort(-np.abs(parent.trace.passed), kind="stable")
    rankings = []
    try:
        cautious, yielding, places = _problems(judge, parent)
    except InputError:
        pass  # the frozen model cannot follow this run, and the volumes alone give the order
    else:
        for problem in (cautious, yielding):
            gains = np.where(usable, _gains(problem)[:, places], 0).max(axis=0)
            rankings.append(np.argsort(-gains, kind="stable")[: (gains > _NO_GAIN).sum()].tolist())
    turns = sorted((rank, link) for each in rankings for rank, link in enumerate(each))
    links = list(dict.fromkeys(link for _, link in turns))
    layout = judge.problem.layout
    family = Families(layout.circuit).labels[2 * layout.link_place]
    seen = Counter[int]()
    waits = {}
    for link in links:
        waits[link] = seen[family[link]] // _OF_A_FAMILY
        seen[family[link]] += 1
    links = list(dict.fromkeys([*sorted(links, key=waits.__getitem__), *by_volume.tolist()]))
    return [Position(link, bool(usable[0, link])) for link in links if usable[:, link].any()]


def _problems(judge: Judge, parent: Trial) -> tuple[Problem, Problem, list[int]]:
    """`parent`'s model at a few instants, twice, and where our links are in it."""
    ours, rules, trace = judge.network, judge.rules, parent.trace
    times = np.array(trace.times)
    first_day = np.flatnonzero(times <= ours.times[0] + DAY)
    by_azp = first_day[np.argsort(np.array(trace.azp)[first_day], kind="stable")]
    picks = by_azp[((np.arange(_INSTANTS) + 0.5) * len(by_azp) / _INSTANTS).astype(int)]
    window = Window(instants=tuple(np.unique(times[picks]).tolist()))
    network = read_network(parent.model, window, frozen=False)
    plain = {"valves": 0, "fix": (), "candidates": None, "exclude": (), "headloss": "exact"}
    plain |= {"adjust": (), "control": "hourly"}
    problem = build_problem(network, judge.problem.options.model_copy(update=plain))

    node_place = {name: place for place, name in enumerate(network.node_ids)}
    link_place = {name: place for place, name in enumerate(network.link_ids)}
    junctions = [node_place[name] for name in ours.node_ids[: ours.n_junctions]]
    links = [link_place[name] for name in ours.link_ids]
    floor = np.full(network.demand.shape, rules.floor.min())
    floor[:, junctions] = rules.pressure.floor_at(network.times)
    fastest = problem.limits.flow_scale.copy()
    fastest[links] = rules.fastest
    weights = np.zeros(network.n_junctions)
    weights[junctions] = judge.problem.weights
    cautious = with_caution(judge, replace(problem, weights=weights), floor, fastest)

    limits = cautious.limits
    free = np.full(limits.surplus_min.shape, np.inf)
    top = np.tile(np.maximum(fastest, np.abs(problem.baseline.flow).max(axis=0)), (len(free), 1))
    head_min = np.where(anchors(network), -np.inf, limits.required_head)
    head_max = np.full(head_min.shape, limits.head_max.max())
    loose = replace(
        limits,
        head_min=np.maximum(head_min, limits.required_head.min()),
        head_max=head_max,
        flow_min=-top,
        flow_max=top,
        surplus_min=-free,
        surplus_max=free,
    )
    return cautious, replace(cautious, limits=loose), links


def _gains(problem: Problem) -> Floats:
    """2 × links: the linear estimate of what one valve gains, summed over the steps."""
    optimiser = Optimiser(problem, 1)
    layout = problem.layout
    usable = np.zeros(2 * problem.network.n_links, bool)
    usable[optimiser.codes(np.tile(problem.network.is_pipe, (2, 1)))] = True
    total, bound, alone = np.zeros((3, len(usable)))
    for step in range(problem.network.n_steps):
        where = optimiser.circuit, optimiser.bounds, optimiser.space, step
        promise(*where, np.zeros(0, np.int64), np.zeros(0), bound, alone)
        codes = np.flatnonzero(usable & (bound > 0))
        codes = codes[np.argsort(-alone[codes], kind="stable")[:_ESTIMATED]]
        losses, gains = np.empty((len(codes), 1)), np.empty(len(codes))
        estimate(*where, codes[:, None].copy(), np.zeros(0), losses, gains)
        total[codes] += np.maximum(np.nan_to_num(gains), 0)
    gains = layout.from_links(total.reshape(-1, 2).T)
    return np.where(layout.link_sign > 0, gains, gains[::-1])
