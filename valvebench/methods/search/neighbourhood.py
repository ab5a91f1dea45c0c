"""The steps that moves are made of. Every placement that they optimise goes to the archive."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from ...common.arrays import Floats, Ints, Mask
from ...setpoints.families import Families
from ...setpoints.optimiser import Placement, ValveLosses
from .archive import Archive, Archived
from .probes import ROUGH, Probes, Starts
from .zones import Zone, zones

_IDLE = 1e-6
"""Metres. A valve that loses less at every probe is left out of what the archive keeps."""
_ESTIMATED = 160
"""Additions to an empty placement that get a linear estimate."""
_OPTIMISED = 12
"""Those that are then optimised. Both numbers are divided by that of the valves, as each addition
then costs more and matters less."""
_WIDENING = 1, 2, 4, 8, 16
"""At each of these visits to a placement, so many times as many additions get an estimate."""
_ALIKE = 3
"""Near-identical additions that get an estimate. More would crowd out the others."""
_AT_ONCE = 16
"""Growth adds a valve for each this many that there are. Each then changes the others little."""
_DROPS = 8
"""Valves whose loss is forecast at a time. Of more, those that were last of least use are tried."""
_A_CUT = 100
"""Finding the zones takes about as long as this many hydraulic solves."""
_HOPEFUL = 2
"""Shrinking ends once a placement is behind this many of the size that it is heading for."""
_REMEMBERED = 2_000_000
"""Valves in all the placements whose settings are kept, which bounds a long search's memory."""


class Neighbourhood:
    """Adds valves to placements and takes them away, for one problem."""

    def __init__(self, probes: Probes, most: int, room: int) -> None:
        """Placements of up to `most` valves are kept, and those of up to `room` may be tried."""
        self.probes = probes
        self.most = most
        self.room = room
        optimiser = probes.optimiser
        self.fixed: Placement = tuple(optimiser.codes(optimiser.problem.fixed).tolist())
        self._allowed = np.zeros(2 * len(optimiser.circuit.before), bool)
        self._allowed[optimiser.codes(optimiser.problem.allowed)] = True
        self.families = Families(optimiser.circuit)
        self.barred: set[Placement] = set()
        """Placements that fail at some step which is no probe, or that the verifier refuses."""
        self._worth: dict[int, float] = {}
        self.archive = Archive()
        self.start_afresh()

    def start_afresh(self) -> None:
        """Judge all that is in the archive again, as the probes have changed."""
        old = self.archive.by_size
        probes = len(self.probes.steps)
        self.archive = Archive()
        self._settled: dict[Placement, ValveLosses] = {}
        self._additions: dict[Placement, dict[Placement, Floats]] = {}
        self._visits = Counter[Placement]()
        self._zones: dict[tuple[Placement, int], Iterator[Zone]] = {}
        (self.bare,) = self.settle({self.fixed: np.zeros((probes, len(self.fixed)))})
        for entries in list(old.values()):
            known = {entry.settings.placement: entry.settings.losses for entry in entries}
            self.settle({k: np.resize(x, (probes, len(k))) for k, x in known.items()})

    def settle(self, starts: Starts) -> list[ValveLosses]:
        """Optimise placements of one size, unless they are known. The best comes back first."""
        if len(self._settled) * self.most > _REMEMBERED:
            self._settled, self._additions, self._visits = {}, {}, Counter()
        new = {k: x for k, x in starts.items() if k not in self._settled}
        for each in self.probes.optimise(new):
            self._settled[each.placement] = each
            self._keep(self.busy(each))
        return sorted((self._settled[each] for each in starts), key=self.probes.merit)

    def _keep(self, hourly: ValveLosses) -> None:
        probes = self.probes
        placement = hourly.placement
        if len(placement) > self.most or placement in self.barred:
            return
        families = self.families.of(placement)
        if probes.merit(hourly) < self.archive.bar(families):
            # No kind of control does better than hourly settings, so most need no more work.
            before = probes.optimiser.iterations
            (own,) = probes.optimiser.controlled([hourly], probes.steps, ROUGH)
            if own is not hourly:
                probes.charge(probes.optimiser.iterations - before, len(placement))
            self.archive.add(Archived(probes.merit(own), hourly, families))

    def busy(self, settings: ValveLosses) -> ValveLosses:
        """Leave out the valves that do nothing."""
        idle = (np.abs(settings.losses).max(axis=0) < _IDLE).tolist()
        dropped = [x for x, out in zip(settings.placement, idle, strict=True) if out]
        dropped = [code for code in dropped if code not in self.fixed]
        if not settings.feasible or not dropped:
            return settings
        ((placement, losses),) = _without(settings, dropped).items()
        return ValveLosses(placement, losses, settings.values, settings.violations)

    def free(self, parent: ValveLosses) -> Mask:
        """Mark the valve codes that may join a placement."""
        free = self._allowed.copy()
        old = np.array(parent.placement, np.int64)
        # Codes that differ in their last bit are the two directions of one pipe.
        free[old] = free[old ^ 1] = False
        return free

    def movable(self, parent: ValveLosses) -> list[int]:
        return [code for code in parent.placement if code not in self.fixed]

    def without(self, parent: ValveLosses, dropped: Collection[int]) -> ValveLosses:
        return self.settle(_without(parent, dropped))[0]

    def with_valves(
        self, parent: ValveLosses, codes: Sequence[int], loss: float = 0
    ) -> ValveLosses:
        """Add as many of these valves as there is room for, each starting at this loss."""
        codes = codes[: self.room - len(parent.placement)]
        losses = np.c_[parent.losses, np.full((len(parent.losses), len(codes)), loss)]
        return self.settle(_in_order([(*parent.placement, *codes)], [losses]))[0]

    def zones_beside(self, parent: ValveLosses, probe: int) -> Iterator[Zone]:
        """Yield the zones that a placement leaves at a probe, the best first, and each once."""
        placement = parent.placement
        key = placement, probe
        if key not in self._zones:
            probes = self.probes
            room = self.room - len(placement)
            where = int(probes.steps[probe]), placement, parent.losses[probe], self.free(parent)
            found = {
                x.valves: x for x in zones(probes.optimiser, *where) if 1 < len(x.valves) <= room
            }
            # A large zone takes long to thin out, and has no room beside other valves.
            power = 0 if placement == self.fixed else 2
            ranked = sorted(found, key=lambda each: -found[each].gain / len(each) ** power)
            self._zones[key] = map(found.__getitem__, self.families.varied(ranked, len(found)))
            probes.charge(_A_CUT, 0)
        return self._zones[key]

    def promising(self, parent: ValveLosses, additions: Ints) -> dict[Placement, Floats]:
        """Rank a placement with each row of `additions` by a linear estimate, with its losses."""
        gains, losses = self.probes.estimates(parent, additions)
        order = np.argsort(-gains, kind="stable")
        return _in_order(
            ((*parent.placement, *x) for x in additions[order].tolist()), losses[order]
        )

    def grown(self, parent: ValveLosses, avoided: Iterable[int] = ()) -> ValveLosses:
        """Add the best valve, but none like the `avoided`. Each visit tries a few more of them."""
        size = len(parent.placement) - len(self.fixed) + 1
        self._visits[parent.placement] += 1
        if (visits := self._visits[parent.placement]) in _WIDENING:
            alone = self.probes.prices(parent)[1]
            codes = np.flatnonzero(self.free(parent))
            codes = codes[np.argsort(-alone[codes], kind="stable"), None]
            codes = self.families.first(codes, visits * max(_ESTIMATED // size, _ALIKE), _ALIKE)
            self._additions[parent.placement] = self.promising(parent, codes)
        signature = self.families.signature
        starts = self._additions[parent.placement]
        unwanted = {signature((*parent.placement, code)) for code in avoided}
        wanted = [each for each in starts if not unwanted or signature(each) not in unwanted]
        new = (each for each in wanted if each not in self._settled)
        chosen = self.families.varied(new, max(_OPTIMISED // size, 1), 2)
        chosen += (each for each in wanted if each in self._settled)
        return next(iter(self.settle({each: starts[each] for each in chosen})), parent)

    def widened(self, parent: ValveLosses, most: int) -> ValveLosses:
        """Add the best valve; or to a large placement, several at once, for up to `most` in all."""
        number = min(len(parent.placement) // _AT_ONCE, most - len(parent.placement))
        if number > 1:
            alone = np.where(self.free(parent), self.probes.prices(parent)[1], 0)
            wider = self.busy(self.with_valves(parent, self.families.best(alone, number)))
            if wider.feasible and len(wider.placement) > len(parent.placement):
                return wider
        return self.grown(parent)

    def shrunk(self, parent: ValveLosses, size: int) -> ValveLosses:
        """Drop the least useful valve again and again, until at most `size` are left."""
        size = max(size, len(self.fixed))
        parent = self.busy(parent)
        while len(parent.placement) > size:
            # Dropping valves gains nothing, so one that is far behind already will stay so.
            goal = self.archive.by_size[size]
            if (
                parent.feasible
                and len(goal) > _HOPEFUL
                and self.probes.merit(parent) > goal[_HOPEFUL].merit
            ):
                break
            codes = sorted(self.movable(parent), key=lambda x: self._worth.get(x, 0))[:_DROPS]
            starts = {k: x for code in codes for k, x in _without(parent, [code]).items()}
            new = {k: x for k, x in starts.items() if k not in self._settled}
            guessed = {x.placement: x for x in self.probes.optimise(new, forecast=True)}
            fewer = [guessed.get(each) or self._settled[each] for each in starts]
            merits = [self.probes.merit(each) - self.probes.merit(parent) for each in fewer]
            self._worth.update(zip(codes, merits, strict=True))
            best = fewer[int(np.argmin(merits))]
            parent = self.busy(self.settle({best.placement: best.losses})[0])
        return parent


def _without(settings: ValveLosses, dropped: Collection[int]) -> dict[Placement, Floats]:
    kept = [place for place, code in enumerate(settings.placement) if code not in dropped]
    return {tuple(settings.placement[place] for place in kept): settings.losses[:, kept]}


def _in_order(codes: Iterable[Placement], losses: Iterable[Floats]) -> dict[Placement, Floats]:
    pairs = zip(codes, losses, strict=True)
    return {tuple(sorted(own)): each[:, np.argsort(own)] for own, each in pairs}
