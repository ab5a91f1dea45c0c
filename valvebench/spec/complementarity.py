"""The paper's continuous stand-ins for binary variables."""

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from .spec import OBJECTIVE, ProblemSpec, SpecBuilder


def penalised(spec: ProblemSpec) -> ProblemSpec:
    """PEN(ρ), problem (4): add ρ·Σ z(1 − z) to the objective."""
    builder, z = SpecBuilder(_continuous(spec)), np.flatnonzero(spec.binary)
    rho = builder.parameter("rho")
    builder.add(OBJECTIVE, 1, rho, z)
    builder.add(OBJECTIVE, -1, rho, z, z)
    return builder.spec


def relaxed(spec: ProblemSpec) -> ProblemSpec:
    """REL(t), problem (6): require Σ z(1 − z) ≤ t."""
    builder, z = SpecBuilder(_continuous(spec)), np.flatnonzero(spec.binary)
    t = builder.parameter("t")
    if len(z):
        row = builder.constraints("complementarity", (1,), upper=0)
        builder.add(row, 1, z)
        builder.add(row, -1, z, z)
        builder.add(row, -1, t)
    return builder.spec


def violation(z: Floats) -> float:
    """vio(x), equation (5)."""
    return float(np.minimum(z, 1 - z).max(initial=0))


def _continuous(spec: ProblemSpec) -> ProblemSpec:
    return replace(spec, binary=np.zeros_like(spec.binary))
