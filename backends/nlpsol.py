"""Run the IPOPT and BONMIN that CasADi bundles. Shared by its backend and the AMPL driver."""

import re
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
    return {**quiet, "show_eval_warnings": False, program: options}
