"""Start from all the valves round a zone, and drop the least useful one again and again.

Growth cannot see a valve that only helps with partners. Here the partners are in place, so each
valve shows its whole worth.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...common.arrays import Floats
from ...setpoints.optimiser import Placement, ValveLosses
from .moves import Moves
from .zones import zones

MOST_VALVES = 12
"""Round one zone. The work grows as the cube of this, and few such valves survive to the end."""


def thinned(moves: Moves) -> Iterator[list[ValveLosses]]:
    """Sketches of each size, the largest first, from the best zones that the fixed valves leave."""
    probes, fixed = moves.probes, moves.fixed
    known = probes.settings[fixed].losses[0]
    found = zones(moves.optimiser, int(probes.steps[0]), fixed, known, moves.free(fixed))
    drops = {zone.valves: zone.drop for zone in found if 1 < len(zone.valves) <= MOST_VALVES}
    starts: dict[int, dict[Placement, Floats]] = defaultdict(dict)
    for valves in moves.families.varied(drops, moves.effort.zones):
        codes, losses = np.array(fixed + valves), np.r_[known, [drops[valves]] * len(valves)]
        starts[len(codes)][tuple(np.sort(codes).tolist())] = losses[np.argsort(codes)]

    larger: list[ValveLosses] = []
    for size in range(max(starts, default=0), len(fixed) + 1, -1):
        for each in larger:
            fewer = {
                each.placement[:place] + each.placement[place + 1 :]: np.delete(each.losses, place)
                for place, code in enumerate(each.placement)
                if code not in fixed
            }
            best = probes.sketch(fewer, cutoff=-np.inf)[0]
            starts[size][best.placement] = best.losses[0]
        tried = {each.placement: each for each in probes.sketch(starts[size])}
        larger = [tried[each] for each in moves.families.varied(tried, len(tried))]
        yield larger
