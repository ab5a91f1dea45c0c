"""Run the IPOPT and BONMIN that CasADi bundles. Shared by its backend and the AMPL driver."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import casadi


@cache
def version(program: str) -> str:
    description = Path(casadi.__file__).parent / "pkgconfig" / f"{program}.pc"
    text = description.read_text() if description.exists() else ""
    number = re.search(r"^Version: (\S+)", text, re.MULTILINE)
    return f"{program.upper()} {number[1] if number else f'of CasADi {casadi.__version__}'}"


def settings(program: str, options: dict[str, Any]) -> dict[str, Any]:
    quiet = {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
    # Without an empty name, IPOPT reads any ipopt.opt in the current folder.
    no_file = {"option_file_name": ""} if program == "ipopt" else {}
    return {**quiet, "show_eval_warnings": False, program: no_file | options}


def evaluations(stats: dict[str, Any]) -> tuple[Any, ...]:
    """Read the fields of `Evaluations` from the statistics of a CasADi solver."""
    # Uno asks for the Hessian's products with a vector, and each counts as one evaluation.
    names = ["nlp_f", "nlp_grad_f", "nlp_g", "nlp_jac_g", "nlp_hess_l", "fwd1_nlp_grad_l"]
    *counts, whole, products = (stats.get(f"n_call_{name}", 0) for name in names)
    # To record each of IPOPT's iterations, CasADi asks for one more gradient itself.
    counts[1] -= len(stats.get("iterations", {}).get("obj", ()))
    return *counts, whole + products, sum(stats.get(f"t_wall_{name}", 0.0) for name in names)


class Watch(casadi.Callback):
    """`function` as a CasADi function of the inputs `names`, of which it sees the first."""

    def __init__(self, size: int, function: Callable[[Any], float], names: Sequence[str]) -> None:
        super().__init__()
        self._size, self._function, self._names = size, function, names
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return len(self._names)

    def get_name_in(self, index: int) -> str:
        return self._names[index]

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity(0, 0) if index else casadi.Sparsity.dense(self._size)

    def eval(self, inputs: list[Any]) -> list[float]:
        return [float(self._function(inputs[0].full().ravel()))]
