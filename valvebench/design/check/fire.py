"""The fire rule: a design leaves hydrants and customers as well off in a fire. See docs/rules.md.

The model without valves decides what each hydrant must give, and which junctions may fall under
the fire pressure meanwhile. A design is then tried in the same fires.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from itertools import chain

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...common.errors import InputError
from ...epanet.inp_file import InpFile
from ...networks.network import Network
from ..model.burning import Burner, Instant, burner_of, instants
from ..options import DesignOptions, design_options
from .fire_bounds import Burnt, FireScreen
from .fire_results import Fires, Suspects
from .overruns import PRESSURE_TOLERANCE
from .rules import SPARE, Rules

_LEAST_MAIN = 0.1 - 1e-6
"""Metres of diameter: hydrants are not fitted to smaller pipes."""
_ENOUGH = 8
"""Lost hydrants in one period that are enough to show how a design fails."""
_FEW = 500_000
"""Hydrants × instants × links, under which trying every fire takes well under a second."""
_NOISE = PRESSURE_TOLERANCE / 10
"""Metres by which a bound may miss: two solves of one fire differ by less."""
_FLOW_ERROR = 1e-4
"""Of a hydrant's fire flow: the error in the flow that a weak one can give."""
_DEEP = -1e3
"""Metres that stand in for no answer, where a root is sought."""


def hydrants_of(network: Network, options: DesignOptions) -> dict[int, float]:
    """Each one's junction, and its flow in m³/s."""
    usual, junctions = options.fire_flow or 0, network.node_ids[: network.n_junctions]
    if not options.hydrants:
        mains = network.is_pipe & (network.diameter >= _LEAST_MAIN)
        ends = np.unique(np.r_[network.tail[mains], network.tip[mains]])
        if not (found := dict.fromkeys(ends[ends < len(junctions)].tolist(), usual / 1000)):
            raise InputError(f"{network.inp.name} has no pipe of 100 mm or more: give --hydrants")
        return found
    place = {name: node for node, name in enumerate(junctions)}
    for name in (name for name, _ in options.hydrants if name not in place):
        raise InputError(f"{network.inp.name}: no pipe joins hydrant {name} to a source")
    return {place[name]: (flow or usual) / 1000 for name, flow in options.hydrants}


class FireTest:
    """Tries fires in one day's model without valves, and then in any design of that model.

    By hydrant, in m³/s: `flows` is what is wanted, and `given` what it gives without valves.
    `burnt` is told of EPANET's iterations for each fire, and may raise an exception.
    """

    def __init__(
        self, rules: Rules, hydrants: Mapping[int, float], burnt: Callable[[int], object]
    ) -> None:
        self._rules, self._burnt, network = rules, burnt, rules.network
        options = design_options(rules.required.options)
        self._names = network.node_ids[: network.n_junctions]
        self.nodes, self.flows = np.array([*hydrants]), np.array([*hydrants.values()])
        self._needed = network.elevation[: network.n_junctions] + options.fire_pressure
        self._customers = rules.base.has_demand & (options.fire_at == "customers")
        self._suspects = Suspects(network)
        self._low: dict[int, dict[int, tuple[Ints, Floats]]] = defaultdict(dict)
        """By hydrant and spell: the junctions under the fire pressure without valves, and their
        heads. A spell is an instant; but with tanks, whose cycles drift, it is the whole run."""
        run = self._instants(network.inp)
        spells = sorted((time, k) for k, each in enumerate(run) for time in each.times)
        self._times, self._spells = np.array(spells).T
        self._spells *= not len(network.tanks.nodes)

        self.given = self.flows.copy()
        self.base = self._learn(run, self.given, np.ones(len(self.nodes), bool), finding_weak=True)
        self.able = self.given == self.flows
        self._kept = np.where(self.able, self.flows, self.given * options.weak_share / 100)
        if (weak := ~self.able & (self._kept > 0)).any():
            self.base = self._learn(run, self._kept, weak, self.base)
        self._suspects.update(self.base, run, self._needed)

    @property
    def tries_any(self) -> bool:
        return bool(self._kept.any())

    def _instants(self, model: InpFile) -> list[Instant]:
        """The one with the most demand first."""
        run = instants(model, self._rules.horizon, self._names)
        return sorted(run, key=lambda each: -each.demand.sum())

    @contextmanager
    def _screen(
        self,
        model: InpFile,
        run: list[Instant],
        flows: Floats,
        watched: Callable[[int], Mask | bool],
        is_done: Callable[[Instant], bool] = lambda _: False,
    ) -> Iterator[tuple[FireScreen, Callable[[Instant, int, Floats], Floats]]]:
        """With a function for what a fire leaves to spare. `watched` gives who counts in one."""
        with burner_of(model, self._names) as burner:
            spare = partial(self._spare, burner, watched, cache(self._spells_of))

            def is_safe(instant: Instant, hydrant: int, heads: Floats) -> bool:
                return bool(spare(instant, hydrant, heads).min() >= -_NOISE)

            few = len(self.nodes) * len(run) * self._rules.network.n_links < _FEW
            bound = None if few else is_safe
            yield FireScreen(burner, self.nodes.tolist(), flows, self._burnt, bound, is_done), spare

    def _spells_of(self, instant: Instant) -> list[int]:
        places = np.searchsorted(self._times, instant.times, "right") - 1
        return np.unique(self._spells[places]).tolist()

    def _spare(
        self,
        burner: Burner,
        watched: Callable[[int], Mask | bool],
        spells_of: Callable[[Instant], list[int]],
        instant: Instant,
        hydrant: int,
        heads: Floats,
    ) -> Floats:
        """By junction: metres above what the rule asks, or infinity where it asks nothing."""
        counts, floor = watched(hydrant) & ~burner.cut_off, self._needed
        counts[self.nodes[hydrant]] = True
        low = self._low.get(hydrant) if watched is not _nobody else None
        if low and all(spell in low for spell in spells_of(instant)):
            floors = np.tile(floor, (len(spells_of(instant)), 1))
            for row, spell in zip(floors, spells_of(instant), strict=True):
                np.put(row, *low[spell])
            floor = floors.max(axis=0)
        counts &= floor > -np.inf
        return np.subtract(heads, floor, out=np.full(len(heads), np.inf), where=counts)

    def _learn(
        self,
        run: list[Instant],
        flows: Floats,
        hydrants: Mask,
        fires: Fires | None = None,
        finding_weak: bool = False,
    ) -> Fires:
        """Note who is under the fire pressure without valves. Weak hydrants' `flows` may fall."""
        fires, chosen = fires or self._no_fires(), np.flatnonzero(hydrants).tolist()

        def watched(hydrant: int) -> Mask | bool:
            return self._customers & (not finding_weak or flows[hydrant] == self.flows[hydrant])

        with self._screen(self._rules.network.inp, run, flows, watched) as (screen, spare_in):
            # Every fire at the busiest instant gives a first estimate of each junction's fall.
            for instant, hydrant, heads in screen.first_then_unproven(run, chosen):
                if finding_weak and self._lower(screen, flows, hydrant, heads):
                    self._low.pop(hydrant, None)
                    fires.forget(self.nodes[hydrant])
                    continue
                spare = spare_in(instant, hydrant, heads)
                if (spare < 0).any():
                    self._note_low(hydrant, self._spells_of(instant)[0], spare < 0, heads)
                fires.add(instant, self.nodes[hydrant], spare.clip(min=0))
        return fires

    def _note_low(self, hydrant: int, spell: int, lower: Mask, heads: Floats) -> None:
        floor = self._needed.copy()
        if spell in self._low[hydrant]:
            np.put(floor, *self._low[hydrant][spell])
        floor[lower] = heads[lower]
        nodes = np.flatnonzero(floor < self._needed)
        self._low[hydrant][spell] = nodes, floor[nodes]

    def _lower(self, screen: FireScreen, flows: Floats, hydrant: int, heads: Floats) -> bool:
        """Cut a hydrant's flow to what it gives at this instant. Returns whether it is weak."""
        node, error = self.nodes[hydrant], _FLOW_ERROR * self.flows[hydrant]
        known = {flows[hydrant]: heads[node]}

        def spare(flow: float) -> float:
            if flow not in known:
                known[flow] = screen.burn({hydrant: flow})[node]
            return max(known[flow] - self._needed[node], _DEEP)

        if spare(flows[hydrant]) < 0:
            from scipy.optimize import brentq  # slow to load, and only a weak hydrant needs it

            found = brentq(spare, 0, flows[hydrant], xtol=error) if spare(0) > 0 else 0
            flows[hydrant] = max(found - error, 0)
        return bool(flows[hydrant] < self.flows[hydrant])

    def _no_fires(self) -> Fires:
        return Fires(self._rules.network, self._rules.day)

    def quick(self, model: InpFile) -> Fires:
        """A few fires at the likeliest hydrants. That can fail a design, but never pass one."""
        run, place = self._instants(model), {x: k for k, x in enumerate(self.nodes.tolist())}
        likeliest = self._suspects.likeliest(run, self._needed).items()
        return self._judged(
            model,
            run,
            lambda screen: chain.from_iterable(
                screen.each(instant, [place[node] for node in nodes])
                for instant, nodes in likeliest
            ),
        )

    def thorough(self, model: InpFile, counting: bool = False) -> Fires:
        """With `counting`, it finds every lost hydrant; without, every period that loses one."""
        run, hydrants = self._instants(model), np.flatnonzero(self._kept).tolist()
        enough = np.inf if counting else _ENOUGH
        return self._judged(model, run, lambda x: x.unproven(run, hydrants), enough, whole=True)

    def _judged(
        self,
        model: InpFile,
        run: list[Instant],
        choose: Callable[[FireScreen], Iterator[Burnt]],
        enough: float = np.inf,
        whole: bool = False,
    ) -> Fires:
        fires, losses = self._no_fires(), Counter[int]()

        def is_done(instant: Instant) -> bool:
            return all(losses[period] >= enough for period in fires.periods(instant))

        test = self._screen(model, run, self._kept, lambda _: self._customers, is_done)
        with test as (screen, spare_in):
            for instant, hydrant, heads in choose(screen):
                fires.add(instant, self.nodes[hydrant], spare := spare_in(instant, hydrant, heads))
                if spare.min() < -SPARE * PRESSURE_TOLERANCE:
                    losses.update(fires.periods(instant))
        self._suspects.update(fires, run, self._needed, cleared=whole and not losses)
        return fires

    def flows_of_the_unable(self, model: InpFile) -> Floats:
        """The m³/s that each weak hydrant gives at the fire pressure, when it gives least."""
        flows, weak = self.flows.copy(), np.flatnonzero(~self.able).tolist()
        if weak:
            run = self._instants(model)
            with self._screen(model, run, flows, _nobody) as (screen, _):
                for _, hydrant, heads in screen.first_then_unproven(run, weak):
                    self._lower(screen, flows, hydrant, heads)
        return flows[weak]


def _nobody(hydrant: int) -> bool:
    return False
