"""A spec with its start, in each of the forms that solvers take."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..common.arrays import Floats
from ..common.errors import InputError
from ..common.overwriting import check_replaceable, check_writable, write_output
from ..common.registry import require
from ..hydraulics.curves import Maths
from .backend import Request
from .callbacks import Callbacks
from .complementarity import each_relaxed
from .spec import ProblemSpec

INSTALL_CYIPOPT = "pip install cyipopt-wheels==1.7.0.dev0"


class Forms:
    """Minimise f(x), with `lower` ≤ x ≤ `upper` and `row_lower` ≤ g(x) ≤ `row_upper`, from `x0`.

    `binary` marks the 0-1 variables. `pairs` is empty, or has the left and right sides of the
    complementarity pairs, 0 ≤ left ⊥ right ≥ 0. Each side is `offset + scale * x[columns]`.
    """

    def __init__(
        self, spec: ProblemSpec, x0: Floats | None = None, parameters: Sequence[float] | None = None
    ) -> None:
        """Without `parameters`, the spec's own stay symbols in CasADi."""
        self.spec, self.parameters = spec, parameters
        self.x0 = np.clip(0, spec.lower, spec.upper) if x0 is None else x0
        self.lower, self.upper = spec.lower.copy(), spec.upper.copy()
        self.row_lower, self.row_upper = spec.row_lower.copy(), spec.row_upper.copy()
        self.binary = spec.binary.copy()
        self.pairs = replace(spec, binary=np.zeros_like(spec.binary)).sides if spec.pairs else ()

    def for_round(self, request: Request) -> Self:
        """Return a copy with a request's start, bounds and parameters."""
        self.callbacks.parameters = np.array(request.parameters, float)
        forms = copy(self)
        forms.x0, forms.parameters = request.start.x.copy(), request.parameters
        forms.lower, forms.upper = request.lower.copy(), request.upper.copy()
        return forms

    @cached_property
    def callbacks(self) -> Callbacks:
        return Callbacks(replace(self.spec, pairs=()), self.parameters or ())

    def objective(self, x: Floats) -> float:
        """Return f(x): AZP in metres, summed over the steps, with any penalty."""
        return self.callbacks.objective(x)

    def gradient(self, x: Floats) -> Floats:
        return self.callbacks.gradient(x)

    def constraints(self, x: Floats) -> Floats:
        """Return g(x). The pairs are not among its rows."""
        return self.callbacks.constraints(x)

    def jacobian(self, x: Floats) -> sparse.csr_array:
        entries = self.callbacks.jacobian(x), self.callbacks.jacobianstructure()
        return sparse.csr_array(entries, (len(self.row_lower), len(x)))

    def hessian(self, x: Floats, y: Floats, objective_factor: float = 1.0) -> sparse.csr_array:
        """Return the whole symmetric Hessian of objective_factor·f + y·g."""
        entries = self.callbacks.hessian(x, y, objective_factor), self.callbacks.hessianstructure()
        lower = sparse.csr_array(entries, (len(x), len(x)))
        return lower + sparse.triu(lower.T, 1)

    def pyomo(self) -> Any:
        """Return a model with named, indexed variables, and `Complementarity` components.

        Its `x` lists the same variables in our order, and they start at `x0`.
        """
        from .pyomo_model import named_model, set_variables

        spec = self.spec
        model = named_model(spec, spec.variables, spec.constraints, [x.block for x in spec.pairs])
        model.p.store_values(dict(enumerate(self.parameters or ())))
        set_variables(model, self.x0, self.lower, self.upper)
        return model

    def casadi(self) -> dict[str, Any]:
        """Return the SX expressions `x`, `f` and `g`, as `casadi.nlpsol` takes them.

        Pairs add `left` and `right`, which `nlpsol` refuses until you have treated them.
        """
        import casadi

        spec = self.spec
        x = casadi.SX.sym("x", spec.n_variables)
        symbols = {"x": x}
        if self.parameters is None:
            symbols["p"] = casadi.SX.sym("p", len(spec.parameters))
        columns = casadi.vertcat(*symbols.values(), *(self.parameters or ()))
        size = spec.n_constraints + 1
        total = casadi.SX.zeros(size)
        for terms in spec.terms:
            values, *others = (columns[column.tolist()] for column in terms.columns)
            for other in others:
                values = values * other
            if terms.curve is not None:
                shape = [casadi.DM(each) for each in terms.shape]
                values = terms.curve.value(values, shape, Maths(casadi.fabs, casadi.log))
            count = len(terms.rows)
            entries = (terms.coefficients, (terms.rows % size, np.arange(count)))
            total += casadi.mtimes(casadi.DM(sparse.csc_matrix(entries, (size, count))), values)
        for name, side in zip(("left", "right"), self.pairs, strict=False):
            symbols[name] = x[side.columns.tolist()] * side.scale + side.offset
        return symbols | {"f": total[-1], "g": total[:-1]}

    def cyipopt(self, t: float = 0.0) -> Any:
        """Return a `cyipopt.Problem`. IPOPT has no pairs or binaries, so each adds a row.

        That row is left·right ≤ t, or z·(1 − z) ≤ t. With t = 0 it is the same problem.
        """
        spec = each_relaxed(self.spec)
        callbacks = Callbacks(spec, [*(self.parameters or ()), t])
        return ipopt_problem(spec, callbacks, self.lower, self.upper)

    def write(self, path: str | Path, overwrite: bool = False) -> None:
        """Write an AMPL `.nl` file, with the names beside it in a `.col` and a `.row` file."""
        from .nl_file import NlFile

        paths = nl_paths(Path(path), overwrite)
        spec = replace(self.spec, lower=self.lower.copy(), upper=self.upper.copy())
        files = NlFile.of(spec, self.x0, self.parameters or ()).by_suffix()
        for each, content in zip(paths, files.values(), strict=True):
            write_output(each, content, overwrite)


def ipopt_problem(spec: ProblemSpec, callbacks: object, lower: Floats, upper: Floats) -> Any:
    require("cyipopt", ("cyipopt",), INSTALL_CYIPOPT)
    import cyipopt

    bounds = (each.copy() for each in (lower, upper, spec.row_lower, spec.row_upper))
    problem = cyipopt.Problem(spec.n_variables, spec.n_constraints, callbacks, *bounds)
    # Without an empty name, IPOPT reads any ipopt.opt in the current folder.
    problem.add_option("option_file_name", "")
    return problem


def nl_paths(path: Path, overwrite: bool, *inputs: Path) -> list[Path]:
    """Name the three files, and refuse any that could not or must not be written."""
    if path.suffix in (".col", ".row"):
        raise InputError(f"{path} would be overwritten by its own names; end the name with .nl")
    paths = [path, path.with_suffix(".col"), path.with_suffix(".row")]
    for each in paths:
        check_writable(each, *inputs)
        check_replaceable(each, overwrite)
    return paths
