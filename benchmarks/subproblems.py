"""The subproblem benchmark's own promises, measured with real solvers."""

import csv
import io
import json
from collections import defaultdict
from os.path import abspath
from pathlib import Path

import numpy as np
import pandas as pd

import valvebench
from valvebench.analysis.best_known import LOCAL_FILE, best_local
from valvebench.analysis.compare import Thresholds, compare_frames
from valvebench.methods.subproblems import SUBPROBLEMS
from valvebench.networks.instances import instances, select

_CARELESS = dict.fromkeys(("tol", "constr_viol_tol", "dual_inf_tol", "compl_inf_tol"), 1e9)
_ROUTES = """
time_limit = 60
[[problems]]
instances = {choice}
subproblem = ["penalty", "relaxation", "late", "settings"]
[[solvers]]
backend = ["casadi", "cyipopt", "pyomo", "bonmin"]
program = "bundled"
[[solvers]]
name = "the real program"
program = {program}
"""


def agreement(choice: str, program: str, folder: Path, jobs: int) -> None:
    """Solve each subproblem with IPOPT by five routes, and print where its verdict differs."""
    folder.mkdir(parents=True, exist_ok=True)
    text = _ROUTES.format(choice=json.dumps(choice), program=json.dumps(abspath(program)))
    (study := folder / "routes.toml").write_text(text, encoding="utf-8")
    runs = valvebench.run(study, folder, jobs=jobs)
    solved = runs.assign(solved=runs.status == "solved").groupby("problem").solved
    print(runs[runs.status != "solved"][["problem", "solver", "status", "message"]].to_string())
    print(f"the same verdict on {(solved.nunique() == 1).sum()} of {solved.ngroups}")


def false_claims(choice: str) -> bool:
    """IPOPT with every tolerance at 1e9, and each start as it is, must fail on every subproblem."""
    from valvebench.methods.subproblems import build_subproblem, stored_design
    from valvebench.spec.backend import Point
    from valvebench.spec.kkt import judge_point

    least = {"the start": np.inf, "careless IPOPT": np.inf}
    for each in select(choice):
        problem = valvebench.load_problem(each.name)
        for name in SUBPROBLEMS:
            own = build_subproblem(problem, name, stored_design(problem))
            careless = valvebench.solve(each.name, subproblem=name, options=_CARELESS)
            assert careless.claimed
            idle = judge_point(own.spec, [own.parameter], Point(own.start))
            for who, kkt in zip(least, (idle, careless.kkt), strict=True):
                least[who] = min(least[who], max(kkt.residuals.values()))
                if not kkt.failures:
                    print(f"{who} passes on {each.name}, {name}")
    print("the smallest worst residual:", {who: f"{x:.1e}" for who, x in least.items()})
    return min(least.values()) > idle.tolerance


def alarms(base: Path, new: Path, seeds: int, trials: int) -> None:
    """Compare random sets of `seeds` seeds from two results folders, which may be the same."""
    frames, chance = (
        [valvebench.load_results(each) for each in (base, new)],
        np.random.default_rng(0),
    )
    found = []
    for _ in range(trials):
        order = chance.permutation(frames[0].seed.unique())
        others = [seed for seed in order[seeds:] if seed in set(frames[1].seed)]
        sides = (
            frame[frame.seed.isin(own[:seeds])]
            for frame, own in zip(frames, (order, others), strict=True)
        )
        found.append(compare_frames(*sides, Thresholds()))
    said = [[x for change in each.changes for x in change.regressions] for each in found]
    ratio = np.mean([change.iterations[0] for each in found for change in each.changes])
    print(f"alarms in {sum(map(bool, said))} of {trials}, at {ratio:.3f} times the iterations")
    print(f"on iterations in {sum(any('iterations' in x for x in each) for each in said)}")


def refresh(folders: list[Path]) -> None:
    """Lower the best known local optima to any that were found in these results folders."""
    table = defaultdict(dict, {name: dict(row) for name, row in best_local().items()})
    for runs in map(valvebench.load_results, folders):
        runs = runs[(runs.status == "solved") & (runs.formulation == "paired")]
        for label, value in runs.groupby("problem").kkt_objective_per_step.min().dropna().items():
            instance, _, name = label.partition(", ")
            table[instance][name] = min(value, table[instance].get(name, np.inf))
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["instance", *SUBPROBLEMS])
    for name in (name for name in instances() if name in table):
        row = pd.Series(table[name]).reindex(list(SUBPROBLEMS))
        writer.writerow([name, *("" if np.isnan(x) else f"{x:.4f}" for x in row)])
    LOCAL_FILE.write_text(text.getvalue(), encoding="utf-8")


def slowdowns(runs: Path, factor: float, draws: int) -> bool:
    """Slow 1 to 10 random problems of a copy of `runs`, or crash one run. Each must fail."""
    base, chance = valvebench.load_results(runs), np.random.default_rng(0)
    columns = ["iterations", "seconds_total", "seconds_solve", "cpu_seconds"]
    slow = crashes = 0
    for draw in range(draws):
        problems = chance.choice(base.problem.unique(), 1 + draw % 10, replace=False)
        factors = np.where(base.problem.isin(problems), factor, 1)
        slowed = base.assign(**{name: base[name] * factors for name in columns})
        slow += compare_frames(base, slowed, Thresholds()).regressed
        status = base.status.mask(base.index == chance.choice(base.index), "crashed")
        crashes += compare_frames(base, base.assign(status=status), Thresholds()).regressed
    print(f"of {draws} draws, {slow} slowdowns and {crashes} crashes fail")
    return slow == crashes == draws
