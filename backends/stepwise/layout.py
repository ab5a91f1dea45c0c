"""Where each unknown of the Newton system is kept: the variables, and then the rows.

An unknown is local if it belongs to one time step, and else shared, as the valves' z are.
"""

import numpy as np

from valvebench.common.arrays import Ints, unsigned
from valvebench.spec.callbacks import Callbacks
from valvebench.spec.spec import ProblemSpec, steps_of

from .ldl import BlockLdl

_MOST_BORDER_ROWS = 8
"""Each row that joins several steps costs one more solve in each iteration."""


class StepLayout:
    """A vector holds the `local` part and then the `shared` one. `places` has each unknown's.

    A matrix holds the entries of those two, and then those that couple them.
    """

    def __init__(self, spec: ProblemSpec) -> None:
        n, structure = spec.n_variables, Callbacks(spec)
        rows, columns = structure.jacobianstructure()
        first, second = structure.hessianstructure()
        a, b = np.r_[n + rows, first], np.r_[columns, second]
        del structure
        step = _steps(spec, a, b)
        is_local = step >= 0
        is_coupling = is_local[a] != is_local[b]
        node = _nodes(spec, step)

        inside = is_local[a] & is_local[b]
        order = node[is_local].max() + 1
        self.local = BlockLdl(order, node[a[inside]], node[b[inside]], step.max() + 1)
        # A border row has entries in several steps, so its row of the Schur complement is full.
        border = np.unique(a[is_coupling & ~is_local[a] & (a >= n)])
        inside, count = ~(is_local[a] | is_local[b]), np.count_nonzero(~is_local)
        full = np.repeat(node[border], count), np.tile(np.arange(count), len(border))
        ends = np.r_[node[a[inside]], full[0]], np.r_[node[b[inside]], full[1]]
        # A spare unknown saves the kernels the case of an empty matrix.
        self.shared = BlockLdl(int(count) or 1, *ends)
        self.has_shared = count > 0

        self.size = self.local.size + self.shared.size
        self.places = np.empty(len(step), int)
        self.places[is_local] = self.local.place(node[is_local], step[is_local])
        self.places[~is_local] = self.local.size + self.shared.place(node[~is_local])
        self.is_row = np.zeros(self.size, bool)
        self.is_row[self.places[n:]] = True
        self.border = self.places[border] - self.local.size
        self._keys = np.sort(self._key(self.places[a[is_coupling]], self.places[b[is_coupling]]))
        of_local, of_shared = np.divmod(self._keys, self.size)
        self.coupling = unsigned(of_local), unsigned(of_shared - self.local.size)
        """For each coupling entry: its place in the local part, and in the shared part."""
        self.entries = self.local.entries + self.shared.entries + len(self._keys)

    def _key(self, i: Ints, j: Ints) -> Ints:
        return np.minimum(i, j) * self.size + np.maximum(i, j)

    def slot(self, i: Ints, j: Ints) -> Ints:
        """Return where a matrix keeps the entry between two places."""
        local, slots = self.local, np.empty(len(i), int)
        is_local, is_shared = np.maximum(i, j) < local.size, np.minimum(i, j) >= local.size
        slots[is_local] = local.slot(i[is_local], j[is_local])
        own = i[is_shared] - local.size, j[is_shared] - local.size
        slots[is_shared] = local.entries + self.shared.slot(*own)
        rest = ~(is_local | is_shared)
        found = np.searchsorted(self._keys, self._key(i[rest], j[rest]))
        slots[rest] = local.entries + self.shared.entries + found
        return slots


def _steps(spec: ProblemSpec, a: Ints, b: Ints) -> Ints:
    """Return each unknown's step, or −1. Unless the steps stand apart, all are in step 0.

    A row that names no step is in that of its variables, if they have just one.
    """
    step = np.r_[steps_of(spec.variables), steps_of(spec.constraints)]
    told = (a >= spec.n_variables) & (step[a] < 0) & (step[b] >= 0)
    first, last = np.full(len(step), len(step)), np.full(len(step), -1)
    np.minimum.at(first, a[told], step[b[told]])
    np.maximum.at(last, a[told], step[b[told]])
    step = np.where(first == last, first, step)
    are_joined = ((step[a] != step[b]) & (step[a] >= 0) & (step[b] >= 0)).any()
    if step.max() < 1 or are_joined or np.count_nonzero(first < last) > _MOST_BORDER_ROWS:
        return np.zeros_like(step)
    return step


def _nodes(spec: ProblemSpec, step: Ints) -> Ints:
    """Number the unknowns of each step alike, and the shared ones apart.

    Like unknowns are matched in the order of their blocks. They are numbered in the spec's own
    order, which a seed permutes, so that a seed changes the order of elimination.
    """
    of_rows = (spec.n_variables + block.indices for block in spec.constraints)
    in_order = np.concatenate([*(x.indices for x in spec.variables), *of_rows], axis=None)
    in_order = in_order[np.argsort(step[in_order], kind="stable")]
    node = np.empty(len(step), int)
    node[in_order] = np.arange(len(step)) - np.searchsorted(step[in_order], step[in_order])
    is_local = step >= 0
    _, first_met = np.unique(node[is_local], return_index=True)
    node[is_local] = np.argsort(np.argsort(first_met))[node[is_local]]
    return node
