"""The moves of the search. Each starts from a good placement, and tries some that are like it.

A move returns nothing, as whatever it optimises on its way goes to the archive.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from ...setpoints.optimiser import ValveLosses
from .neighbourhood import Neighbourhood

Move = Callable[[Neighbourhood, ValveLosses, Generator], None]
OVERSHOOT = 12
"""The most valves that a move adds to a placement before it takes any away."""
_ALONE = 0.5
"""How often `follow` prices a valve without partners."""
_BY_RISE = 0.7
"""How often it goes by the rise in a price, and not by the price itself."""
_SWAPPED = 8
"""The most valves that one `swap` moves."""
_CHOICES = 6
"""Where a move takes a promising valve or zone, it takes one of about this many at random."""


def _less_some(
    neighbourhood: Neighbourhood, parent: ValveLosses, most: int, chance: Generator
) -> ValveLosses:
    codes = chance.permutation(neighbourhood.movable(parent))[: chance.integers(most + 1)]
    return neighbourhood.without(parent, codes.tolist())


def _early(length: int, chance: Generator) -> int:
    """Draw a place in a ranking, and mostly one near its top."""
    return (chance.geometric(2 / _CHOICES) - 1) % length


def regrow(neighbourhood: Neighbourhood, parent: ValveLosses, chance: Generator) -> None:
    """Drop up to two valves, and add the best others until there is one more than before."""
    placement = _less_some(neighbourhood, parent, 2, chance)
    dropped = set(parent.placement) - set(placement.placement)
    for _ in range(min(len(parent.placement) + 1, neighbourhood.most) - len(placement.placement)):
        placement = neighbourhood.grown(placement, dropped)
        dropped = set()


def follow(neighbourhood: Neighbourhood, parent: ValveLosses, chance: Generator) -> None:
    """Follow the water: put each next valve where the water goes round the last one.

    That is where a valve's price is high, or has just risen. Such valves may only help together.
    """
    placement = _less_some(neighbourhood, parent, 4, chance)
    before = np.zeros(0)
    for _ in range(chance.integers(2, 7)):
        prices = neighbourhood.probes.prices(placement)
        kind = int(chance.random() < _ALONE)
        rise = len(before) > 0 and chance.random() < _BY_RISE
        score = prices[kind] - before[kind] if rise else prices[kind]
        codes = neighbourhood.families.best(
            np.where(neighbourhood.free(placement), score, 0), 3 * _CHOICES
        )
        if not codes:
            break
        code = codes[0 if rise and chance.random() < _BY_RISE else _early(len(codes), chance)]
        placement = neighbourhood.with_valves(placement, [code])
        before = np.maximum(prices, 0)
    neighbourhood.shrunk(placement, len(parent.placement) - 1)


def join(neighbourhood: Neighbourhood, parent: ValveLosses, chance: Generator) -> None:
    """Add the valves of another good placement, and drop the least useful of them all."""
    size = chance.integers(
        max(len(parent.placement) - 2, len(neighbourhood.fixed)), neighbourhood.most + 1
    )
    other = neighbourhood.archive.pick(int(size), chance)
    free = neighbourhood.free(parent)
    codes = chance.permutation([code for code in other.placement if free[code]]).tolist()
    neighbourhood.shrunk(neighbourhood.with_valves(parent, codes), len(parent.placement) - 1)


def enclose(neighbourhood: Neighbourhood, parent: ValveLosses, chance: Generator) -> None:
    """Put a valve on every way into a zone with pressure to spare, and drop the least useful."""
    placement = _less_some(neighbourhood, parent, chance.choice([2, 2, 6]), chance)
    probe = chance.choice(len(neighbourhood.probes.steps), p=neighbourhood.probes.shares)
    if zone := next(neighbourhood.zones_beside(placement, int(probe)), None):
        neighbourhood.shrunk(
            neighbourhood.with_valves(placement, zone.valves, zone.drop), len(parent.placement) - 2
        )


def swap(neighbourhood: Neighbourhood, parent: ValveLosses, chance: Generator) -> None:
    """Move each valve in turn: along its run of pipes, and to the best place anywhere else."""
    for code in chance.permutation(neighbourhood.movable(parent))[:_SWAPPED].tolist():
        others = neighbourhood.without(parent, [code])
        neighbourhood.grown(others, [code])
        run = neighbourhood.families.run_of(code, neighbourhood.free(others))
        # Linear estimates are alike along a run, so try pipes far apart and close in on the best.
        while len(run):
            stride = math.ceil(len(run) / _CHOICES)
            best = neighbourhood.settle(
                neighbourhood.promising(others, run[stride // 2 :: stride, None])
            )[0]
            is_close = abs(np.arange(len(run)) - np.isin(run, best.placement).argmax()) < stride
            run = run[is_close & (stride > 1)]


MOVES: dict[Move, float] = {regrow: 25, follow: 30, join: 20, enclose: 20, swap: 3}
"""Each move, with how often it is drawn."""
