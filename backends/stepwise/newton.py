"""Solve the Newton system, with one factorisation for each time step.

    ⎡ K   B ⎤ ⎡ local  ⎤        K is block diagonal, with a block for each step.
    ⎣ Bᵀ  C ⎦ ⎣ shared ⎦ = rhs

Conjugate gradients solve the Schur complement S = C − BᵀK⁻¹B, which is never formed. Their
preconditioner has S's own rows of constraints, so each iterate keeps those, and a diagonal for z.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy

from valvebench.common.arrays import Floats, Ints
from valvebench.common.jit import kernel

from .functions import add_terms
from .layout import StepLayout

_CG_TOLERANCE = 1e-3
"""Relative. The error falls only on the stationarity of z, which the next iteration mends."""
_MOST_CG_STEPS = 100
_LEAST_SHIFT, _NEGLIGIBLE_SHIFT = 1e-6, 1e-9
_SHIFT_GROWTH = 4
_SHIFT_DECAY = 3
"""How the shift on z starts, grows at negative curvature, and falls with each new matrix."""
_REFINED = 1e-9
"""The relative residual at which a solution needs no more refinement."""
_MOST_REFINEMENTS = 3


class _Border(NamedTuple):
    """A shared row with entries in the steps: its place, its slots in C, and what `_schur` left."""

    row: int
    unit: Floats
    slots: Ints
    extended: Floats


class NewtonSystem:
    """Its matrix is `matrix` + diag(`diagonal`), both of which the caller fills in place."""

    def __init__(self, layout: StepLayout, matrix: Floats) -> None:
        self._layout, self._local, self._shared = layout, layout.local, layout.shared
        ends = np.cumsum([layout.local.entries, layout.shared.entries])
        self._k, self._c, self._b = np.split(matrix, ends)
        self._split = split = layout.local.size
        self.diagonal, self._work = np.zeros((2, layout.size))
        self._is_z = ~layout.is_row[split:]
        self._local_rows = np.count_nonzero(layout.is_row[:split])
        self._shared_rows = np.count_nonzero(layout.is_row[split:])
        every = np.arange(layout.shared.size)
        self._diagonal_slots = self._shared.slot(every, every)
        self._borders = [
            _Border(
                row,
                1.0 * (every == row),
                self._shared.slot(every, np.full_like(every, row)),
                np.zeros(layout.size),
            )
            for row in layout.border
        ]
        self.shift = 0.0
        """Added to the diagonal of z, where S has negative curvature."""

    def subtract_product(self, out: Floats, x: Floats) -> None:
        """out −= `matrix`·x"""
        split = self._split
        self._local.subtract_product(out, self._k, x)
        if self._layout.has_shared:
            self._subtract_coupling(out, x[split:])
            self._subtract_shared_rows(out[split:], x)

    def _subtract_coupling(self, out: Floats, shared_part: Floats) -> None:
        """The local part of `out` −= B·shared_part"""
        local, shared = self._layout.coupling
        add_terms(out, -shared_part, local, self._b, (shared,))

    def _subtract_shared_rows(self, out: Floats, x: Floats) -> None:
        """out −= [Bᵀ C]·x, without `diagonal`"""
        (local, shared), coupled = self._layout.coupling, np.zeros(len(out))
        add_terms(coupled, x, shared, self._b, (local,))
        out -= coupled
        self._shared.subtract_product(out, self._c, x[self._split :])

    def _extend(self, x: Floats, rhs: Floats) -> Floats:
        """Solve for the local part of `x`, given its shared part. Return the shared residual.

        The local part must hold its right-hand side, and `rhs` is that of the shared part.
        """
        shared_part = x[self._split :]
        self._subtract_coupling(x, shared_part)
        self._local.solve(x)
        residual = rhs - (self.diagonal[self._split :] + self.shift * self._is_z) * shared_part
        self._subtract_shared_rows(residual, x)
        return residual

    def _schur(self, p: Floats, extended: Floats) -> Floats:
        """Return S·p, and leave (−K⁻¹B·p, p) in `extended`."""
        extended[: self._split], extended[self._split :] = 0, p
        return -self._extend(extended, np.zeros(len(p)))

    def factor(self) -> bool:
        """Say whether K has the inertia of a minimum: one negative pivot for each row."""
        if self._local.factor(self._k, self.diagonal) != self._local_rows:
            return False
        self.shift = self.shift / _SHIFT_DECAY if self.shift > _NEGLIGIBLE_SHIFT else 0.0
        return not self._layout.has_shared or self._precondition()

    def _precondition(self) -> bool:
        """Factor the preconditioner. Its diagonal counts each local row as if that stood alone."""
        matrix, diagonal = self._c.copy(), self.diagonal[self._split :].copy()
        for border in self._borders:
            matrix[border.slots] = self._schur(border.unit, border.extended)
            diagonal[border.row] = 0
        own = matrix[self._diagonal_slots]
        diagonal = np.where(self._is_z, abs(own + diagonal) - own + self.shift, diagonal)
        _add_stiffness(diagonal, self._layout.coupling, self._b, self.diagonal)
        return self._shared.factor(matrix, diagonal) == self._shared_rows

    def _preconditioned(self, residual: Floats) -> Floats:
        self._shared.solve(out := residual.copy())
        return out

    def solve(self, rhs: Floats, out: Floats, refines: bool) -> None:
        """Without pivoting the factors lose digits, which `refines` wins back in the local part."""
        split, residual = self._split, self._work
        if self._layout.has_shared:
            while not self._conjugate_gradients(rhs, out):
                self._precondition()
        else:
            out[:split] = rhs[:split]
            self._local.solve(out)
        for _ in range(_MOST_REFINEMENTS * refines):
            np.subtract(rhs, np.multiply(self.diagonal, out, residual), residual)
            self.subtract_product(residual, out)
            if residual[:split] @ residual[:split] <= _REFINED**2 * (rhs @ rhs):
                break
            self._local.solve(residual)
            out[:split] += residual[:split]

    def _conjugate_gradients(self, rhs: Floats, out: Floats) -> bool:
        """At negative curvature, raise the shift and return False. K's factors stay as they are."""
        split, is_z = self._split, self._is_z
        of_rows = rhs[split:] * ~is_z
        for border in self._borders:
            of_rows[border.row] = border.extended @ rhs
        out[:split], out[split:] = rhs[:split], self._preconditioned(of_rows)
        residual = self._extend(out, rhs[split:]) * is_z
        p = self._preconditioned(residual)
        size = first = residual @ p
        for _ in range(_MOST_CG_STEPS):
            if not size > _CG_TOLERANCE**2 * first:
                break
            product = self._schur(p, self._work)
            if (curvature := p @ product) <= 0:
                needed = self.shift - (_SHIFT_GROWTH - 1) * curvature / (p @ (p * is_z))
                self.shift = max(_SHIFT_GROWTH * self.shift, float(needed), _LEAST_SHIFT)
                return False
            daxpy(self._work, out, a=size / curvature)
            residual -= size / curvature * product * is_z
            direction = self._preconditioned(residual)
            size, before = residual @ direction, size
            p = direction + size / before * p
        return True


@kernel
def _add_stiffness(out: Floats, coupling: tuple[Ints, Ints], b: Floats, diagonal: Floats) -> None:
    """Add B²/|diagonal| over the local rows, which are the unknowns with a negative diagonal."""
    local, shared = coupling
    for k in range(len(b)):
        out[shared[k]] -= b[k] ** 2 * min(1 / diagonal[local[k]], 0)
