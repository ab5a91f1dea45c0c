"""Stands in for the `ipopt` and `bonmin` programs, over the solvers that CasADi bundles.

    python -m valvebench.backends.ampl_driver ipopt|bonmin STUB[.nl] -AMPL [option=value ...]

reads STUB.nl and any option file, such as ipopt.opt, and writes STUB.sol. While BONMIN runs, each
better feasible point that it meets is added to STUB.found, as a line of numbers.
It imports little, as it starts once for every solve.
"""

import re
import sys
import time
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import casadi

from . import nlpsol

# AMPL's solve_result_num; anything else is a failure.
_CODES = {
    "Solve_Succeeded": 0,
    "Solved_To_Acceptable_Level": 1,
    "Infeasible_Problem_Detected": 200,
    "Maximum_Iterations_Exceeded": 400,
    "Maximum_CpuTime_Exceeded": 401,
    "Maximum_WallTime_Exceeded": 402,
    "SUCCESS": 0,
    "INFEASIBLE": 200,
    "LIMIT_EXCEEDED": 410,
}
_FEASIBLE = 1e-6
_MOST_ITERATIONS = 3000
"""IPOPT's own limit. A lower one is a cap that a solve is expected to meet."""
_SUFFIX = re.compile(r"^S\d+ \d+ (\w+).*\n((?:\d+ \S+.*\n)*)", re.MULTILINE)


def read_nl(path: Path) -> tuple[Any, dict[str, dict[int, float]]]:
    """Read a `.nl` file. Its suffixes come back apart, as CasADi's reader does not take them."""
    text = path.read_text()
    suffixes = {
        name: {int(line.split()[0]): float(line.split()[1]) for line in body.splitlines()}
        for name, body in _SUFFIX.findall(text)
    }
    nl = casadi.NlpBuilder()
    with TemporaryDirectory(prefix="valvebench-") as folder:
        plain = Path(folder, "plain.nl")
        plain.write_text(_SUFFIX.sub("", text))
        nl.import_nl(str(plain))
    return nl, suffixes


def nlp_function(nl: Any) -> Any:
    inputs, outputs = [casadi.vertcat(*nl.x), casadi.MX(0, 1)], [nl.f, casadi.vertcat(*nl.g)]
    return casadi.Function("nlp", inputs, outputs, ["x", "p"], ["f", "g"]).expand()


def watched_objective(nl: Any, nlp: Any, see: Callable[[Any, float], None]) -> tuple[Any, Any]:
    """Wrap the objective, so that `see` is given each point that BONMIN tries, with its value.

    Returns the wrapped function, and a callback that must live for as long as that is used.
    """
    symbols = casadi.SX.sym("x", len(nl.x))
    objective = casadi.Function("f", [symbols], [nlp(symbols, casadi.SX(0, 1))[0]])

    def value(point: Any) -> float:
        f = float(objective(point))
        see(point, f)
        return f

    watch = nlpsol.Watch(len(nl.x), value, ["x", "p"])
    x, p = casadi.MX.sym("x", len(nl.x)), casadi.MX.sym("p", 0, 1)
    return casadi.Function("nlp_f", [x, p], [watch(x, [])], ["x", "p"], ["f"]), watch


def incumbent_writer(nl: Any, nlp: Any, path: Path) -> Callable[[Any, float], None]:
    """Return a function that adds each good feasible point to `path`.

    BONMIN shows its best points only at the end, but asks for the objective at each of them.
    """
    import numpy as np

    integer = np.array(nl.discrete)
    lower, upper = np.array([nl.g_lb, nl.g_ub])
    best = np.inf

    def see(point: Any, f: float) -> None:
        nonlocal best
        z = point[integer]
        # A point a little worse is kept too, as the verifier may refuse the better one.
        if f < best + 1e-5 * abs(f) and np.abs(z - z.round()).max() < _FEASIBLE:
            rows = nlp(point, [])[1].full().ravel()
            if np.maximum(lower - rows, rows - upper).max(initial=0) < _FEASIBLE:
                best = min(best, f)
                with path.open("a") as file:
                    print(*point.tolist(), file=file)

    return see


def _value(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip('"')


def solve(program: str, stub: Path, options: dict[str, Any]) -> None:
    nl, suffixes = read_nl(stub.with_name(f"{stub.name}.nl"))
    nlp = nlp_function(nl)
    last_tried: dict[str, Any] = {}
    if program == "bonmin":
        # CasADi knows no prefix of BONMIN's, but BONMIN reads its own option file.
        prefixed = {name: options.pop(name) for name in list(options) if "." in name}
        Path("bonmin.opt").write_text("".join(f"{k} {x}\n" for k, x in prefixed.items()))
    settings = nlpsol.settings(program, options)
    if program == "bonmin":
        settings |= {"discrete": nl.discrete, "calc_multipliers": False, "calc_lam_x": False}
        see = None
        if any(nl.discrete):
            see = incumbent_writer(nl, nlp, stub.with_name(f"{stub.name}.found"))
        elif options.get("max_iter", _MOST_ITERATIONS) < _MOST_ITERATIONS:
            # At its iteration limit BONMIN returns no point, and a capped round needs one.
            see = lambda point, _: last_tried.update(x=point)  # noqa: E731
        if see:
            objective, _callback = watched_objective(nl, nlp, see)
            settings["cache"] = {"nlp_f": objective}
    solver = casadi.nlpsol("solver", program, nlp, settings)
    # AMPL's multipliers have the opposite sign to CasADi's.
    bounds = [0.0] * len(nl.x)
    for name in ("ipopt_zL_in", "ipopt_zU_in"):
        for index, value in suffixes.get(name, {}).items():
            bounds[index] -= value
    start = {"x0": nl.x_init, "lam_g0": [-value for value in nl.lambda_init], "lam_x0": bounds}
    began = time.perf_counter()
    found = solver(lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub, **start)
    seconds = time.perf_counter() - began
    print(f"Driver seconds in the solver = {seconds}")
    print("Driver evaluations =", *nlpsol.evaluations(solver.stats()))

    status = solver.stats()["return_status"]
    code = _CODES.get(status, 500)
    # BONMIN reports a search that ran out of time as a success, or as infeasible.
    if code < 500 and seconds >= options.get("time_limit", float("inf")):
        status, code = "time limit reached", 411
    duals = (-found["lam_g"]).elements() if program == "ipopt" else []
    x = last_tried["x"].tolist() if code and last_tried else found["x"].elements()
    lines = [f"{nlpsol.version(program)}: {status}", "", "Options", 3, 1, 1, 0]
    lines += [len(nl.g), len(duals), len(x), len(x), *duals, *x, f"objno 0 {code}"]
    if program == "ipopt":
        for name, sign in (("ipopt_zL_out", -1), ("ipopt_zU_out", 1)):
            entries = [f"{i} {-v}" for i, v in enumerate(found["lam_x"].elements()) if v * sign > 0]
            lines += [f"suffix 4 {len(entries)} {len(name) + 1} 0 0", name, *entries]
    stub.with_name(f"{stub.name}.sol").write_text("".join(f"{line}\n" for line in lines))


def main(arguments: list[str]) -> None:
    words = [word for word in arguments if not word.startswith("-")]
    if "-v" in arguments and words in (["ipopt"], ["bonmin"]):
        print(nlpsol.version(words[0]))
        return
    if len(words) < 2 or words[0] not in ("ipopt", "bonmin"):
        sys.exit(__doc__)
    program, stub, *pairs = words
    file = Path(f"{program}.opt")
    lines = file.read_text(encoding="utf-8").splitlines() if file.exists() else []
    named = [line.split(None, 1) for line in lines if line.split() and line[0] != "#"]
    named += [pair.split("=", 1) for pair in pairs]
    named = [[name.removeprefix("bonmin."), text] for name, text in named]
    options = {name: _value(text) for name, text in named}
    # Away from the option file, which CasADi's solvers would read a second time.
    stub_path = Path(stub.removesuffix(".nl")).absolute()
    with TemporaryDirectory(prefix="valvebench-") as folder, chdir(folder):
        solve(program, stub_path, options)


if __name__ == "__main__":
    main(sys.argv[1:])
