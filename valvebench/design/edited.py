"""Judge a model that someone has edited, by the rules that our own designs must keep."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..common.sentences import listed
from ..epanet.inp_file import InpFile
from ..methods.result import Seconds, Valve
from ..networks.checks import check_text
from ..networks.network import Kind, Network
from ..networks.position import Position, placement_of
from ..problem.problem import Problem, Solution
from .check.edited_model import edited_on, layout_of, long_runner, run_edited
from .check.judge import Judge
from .check.noise import accurate_judge, noise_warning, options_for
from .check.trial import Trial
from .outputs.describe import check_of, over_the_horizon
from .outputs.duty import Readings, duty_of, duty_warnings, read_valves
from .outputs.measures import fire_in_full, fragility, payback
from .progress import Progress
from .result import Result

_SAME_SETTING = 0.005
"""Metres."""


def check_edited(
    problem: Problem,
    design: InpFile,
    settings: dict[str, Any],
    tell: Callable[[str], None] | None = None,
) -> Result:
    """`problem` is the original's. The design is taken as it is: nothing is repaired."""
    began, network = time.perf_counter(), problem.network
    check_text(design)
    edited, progress = layout_of(network, design), Progress(tell, "checking the design in EPANET")
    run_on = cache(partial(run_edited, network.inp, design))

    def judge_with(options: tuple[str, ...]) -> Judge:
        return Judge(problem, tick=progress.ran, burnt=progress.burnt, options=options)

    def trial_by(judge: Judge) -> Trial:
        fires = tuple(
            test.thorough(edited_on(network.inp, design, day), counting=True)
            for test, day in zip(judge.fire_tests, judge.days, strict=False)
        )
        trial = Trial((), (), [], design, [(day.rules, run_on(day)) for day in judge.days], fires)
        runner = long_runner(network.inp, design, judge.days[0])
        return judge.for_the_whole_year().followed(trial, runner)

    trial = trial_by(judge := judge_with(options_for(problem, progress.ran)))
    # Fires are solved accurately in any case, and a run that EPANET gives up is no noise.
    doubtful = not (
        judge.options or "fire" in trial.violations or any(x.halted for _, x in trial.days)
    )
    if trial.violations and doubtful and (finer := accurate_judge(judge_with, judge)):
        judge, trial = (judge, trial) if (again := trial_by(finer)).violations else (finer, again)
    if judge.options:
        judge.warnings.append(noise_warning("both models were run with"))
    found, check = list(_valves(network, edited, judge.rules.horizon)), check_of(judge, trial)
    check = replace(
        check,
        valves=tuple(_shown(network, place, now) for place, now, old in found if not old),
        adjusted=tuple(_shown(network, place, now) for place, now, old in found if old),
        duties=tuple(duty_of(network.link_ids[place.link], now, old) for place, now, old in found),
        fragility=(fragile := fragility(judge, run_on)),
        fire=fire_in_full(judge, design, {}),
        repaired=True,
    )
    warnings = *over_the_horizon(judge, problem.warnings), *design.warnings, *judge.warnings
    result = Result(
        "failed",
        "the design does not hold in EPANET: " + listed(check.violations),
        azp_without_valves=check.azp_without_valves,
        times=tuple(network.times.tolist()),
        links=network.n_links,
        seconds=Seconds(check=time.perf_counter() - began),
        settings=settings | {"valves": len(check.valves)},
        warnings=(*warnings, *duty_warnings(check.duties), *fragile.warnings),
        check=replace(check, payback=payback(judge.settings, check)),
        start_clock=network.start_clock,
    )
    if not check.holds:
        return result
    placement = placement_of((place for place, _, _ in found), network.n_links).astype(float)
    return replace(
        result,
        status="solved",
        message="",
        verified=True,
        azp=check.azp,
        valves=check.valves,
        adjusted=check.adjusted,
        solution=Solution(trial.trace.head[:, : network.n_junctions], trial.trace.flow, placement),
    )


def _valves(
    network: Network, edited: Network, horizon: int
) -> Iterator[tuple[Position, Readings, Readings | None]]:
    """The new PRVs and the reset ones, each with its readings in the original if it is there."""
    old, new = (
        [x.link_ids[k] for k in np.flatnonzero(x.kind == Kind.PRV)] for x in (network, edited)
    )
    before = {each.name: each for each in read_valves(network.inp, old, horizon)}
    for now in read_valves(edited.inp, new, horizon):
        if was := before.get(now.name):
            settings = (each.setting[each.rows_at(network.times)] for each in (was, now))
            if np.allclose(next(settings), next(settings), 0, _SAME_SETTING, equal_nan=True):
                continue
        if place := _position(network, edited, edited.link_ids.index(now.name)):
            yield place, now, was


def _position(network: Network, edited: Network, valve: int) -> Position | None:
    """The original link that a valve is on. None if it is on a new one."""
    old, passed, ends = {name: k for k, name in enumerate(network.node_ids)}, [valve], []
    for node in (edited.tail[valve], edited.tip[valve]):
        while edited.node_ids[node] not in old:
            onward = np.setdiff1d(
                np.flatnonzero((edited.tail == node) | (edited.tip == node)), passed
            )
            if len(onward) != 1:
                return None
            passed.append(link := int(onward[0]))
            node = edited.tail[link] + edited.tip[link] - node
        ends.append(old[edited.node_ids[node]])
    joining = np.flatnonzero(np.isin(network.tail, ends) & np.isin(network.tip, ends)).tolist()
    names = {edited.link_ids[each] for each in passed}
    joining.sort(key=lambda each: network.link_ids[each] not in names)
    return Position(joining[0], bool(network.tail[joining[0]] == ends[0])) if joining else None


def _shown(network: Network, place: Position, valve: Readings) -> Valve:
    rows, (start, end) = valve.rows_at(network.times), place.ends(network)
    names = network.link_ids[place.link], network.node_ids[start], network.node_ids[end]
    return Valve(*names, tuple(valve.setting[rows].tolist()), tuple((~valve.passes[rows]).tolist()))
