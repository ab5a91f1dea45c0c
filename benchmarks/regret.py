"""How far the default `search` is from the best known design, on networks of two halves.

A hash of its name puts each network in one half. Tune on the `tuning` half alone, and publish
the `held-out` one. `regret.csv` keeps each case's best known design, which only ever improves.
"""

import csv
import hashlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

import valvebench
from valvebench.analysis.best_known import best_known
from valvebench.epanet.toolkit import epyt_folder
from valvebench.networks.library import CASES
from valvebench.problem.placement import choices
from valvebench.setpoints.best import best_settings

REFERENCES = Path(__file__).with_suffix(".csv")
HALVES = "tuning", "held-out"
LIMITS, COUNTS = (15, 25), range(2, 7)
"""Metres of pressure, and numbers of valves."""
MOST_LINKS = 3000
MISS, MOST_MISSING, WORST_MISS = 0.05, 0.02, 0.2
"""The target: at most that share of the cases miss over `MISS` of the possible gain, and none
misses over the last."""
LOSS = 0.05
"""Metres within which another method has matched the best known design."""
_ROUNDING = 1e-3
"""Metres of AZP: the last digit that is printed."""

Case = tuple[str, int, int]
"""A network's name, a limit and a number of valves."""


@dataclass(frozen=True)
class Known:
    """A verified design's AZP, and its valves as `--fix` takes them."""

    azp: float
    placement: tuple[str, ...]


def half_of(name: str) -> str:
    return HALVES[hashlib.sha256(name.encode()).digest()[0] % 2]


def settings(limit: int) -> dict[str, object]:
    return {"min_pressure": limit, "no_demand_pressure": 0, "headloss": "exact", "frozen": True}


def networks(folders: Iterable[Path]) -> Iterator[Path]:
    """The files that can be solved, but for copies: those of the same size and AZP as another."""
    seen = set()
    for folder in (epyt_folder() / "networks", *folders):
        for path in sorted(folder.rglob("*.inp")):
            try:
                problem = valvebench.load_problem(path, COUNTS[-1], **settings(LIMITS[0]))
            except valvebench.InputError:
                continue
            mark = problem.network.n_links, round(problem.azp(problem.baseline.head), 2)
            if mark[0] <= MOST_LINKS and mark not in seen:
                seen.add(mark)
                yield path


def read_references(path: Path = REFERENCES) -> dict[Case, Known]:
    with path.open(newline="", encoding="utf-8") as file:
        return {
            (row["network"], int(row["limit"]), int(row["valves"])): Known(
                float(row["azp"]), tuple(row["placement"].split())
            )
            for row in csv.DictReader(file)
        }


def write_references(references: dict[Case, Known], path: Path = REFERENCES) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["network", "limit", "valves", "azp", "placement"])
        for case, known in sorted(references.items()):
            writer.writerow([*case, f"{known.azp:.4f}", " ".join(known.placement)])


def _placement(result: valvebench.Result) -> tuple[str, ...]:
    return tuple(f"{valve.link}:{valve.from_node}" for valve in result.valves)


def _azp(problem: valvebench.Problem, placement: tuple[str, ...]) -> float:
    """With the best settings for these valves; infinite unless the verifier passes them."""
    options = problem.options.model_copy(update={"fix": placement, "valves": len(placement)})
    valves, _ = choices(problem.network, options, problem.baseline.flow)
    verdict = valvebench.verify(replace(problem, options=options), best_settings(problem, valves))
    return verdict.azp if verdict.verified else math.inf


def _solve(path: Path, limit: int, count: int, effort: float) -> valvebench.Result:
    """As users do: one count of valves, with the model's own time steps."""
    return valvebench.solve(path, count, effort=effort, isolate=False, **settings(limit))


def missed(result: valvebench.Result, best: float) -> float:
    """The share of the possible gain that is missed. It is negative for a new best design."""
    loss = (result.azp_without_valves if result.azp is None else result.azp) - best
    gain = max(result.azp_without_valves - best, abs(loss))
    return loss / gain if abs(loss) > _ROUNDING else 0.0


def _keep(references: dict[Case, Known], case: Case, known: Known) -> None:
    if known.azp < references.get(case, Known(math.inf, ())).azp:
        references[case] = known


def improve(references: dict[Case, Known], path: Path, found: set[tuple[str, ...]]) -> None:
    """Try these placements, and all that are known for the network, at each limit and count."""
    name = path.stem
    found = found | {known.placement for case, known in references.items() if case[0] == name}
    named = {key for key, case in CASES.items() if case.path.stem.lower() == name.lower()}
    found |= {entry.placement for entry in best_known() if entry.network in named}
    for limit in LIMITS:
        problem = valvebench.load_problem(path, COUNTS[-1], **settings(limit))
        for placement in sorted(found, key=lambda each: (len(each), each)):
            known = Known(round(_azp(problem, placement), 4), placement)
            for case in ((name, limit, count) for count in COUNTS if count >= len(placement)):
                _keep(references, case, known)


def find(paths: Iterable[Path], effort: float, file: Path = REFERENCES) -> None:
    """Search at `effort`, and keep in the file whatever is better."""
    for path in paths:
        references, found = read_references(file), set()
        for limit in LIMITS:
            # In a sweep the counts help each other.
            results = valvebench.sweep(
                path, COUNTS, effort=effort, isolate=False, **settings(limit)
            )
            for count, result in zip(COUNTS, results, strict=True):
                found.add(placement := _placement(result))
                # Its own settings may be better than those that `improve` finds afresh.
                azp = math.inf if result.azp is None else round(result.azp, 4)
                _keep(references, (path.stem, limit, count), Known(azp, placement))
        improve(references, path, found)
        write_references(references, file)
        print(path.stem, flush=True)


def find_with(paths: Iterable[Path], method: str, time_limit: float) -> None:
    """Let another method place four valves, and keep what is better at any limit and count."""
    for path in paths:
        result = valvebench.solve(path, 4, method=method, time_limit=time_limit, **settings(15))
        improve(references := read_references(), path, {_placement(result)})
        write_references(references)
        print(path.stem, result.status, flush=True)


def report(paths: Iterable[Path], effort: float = 1, file: Path = REFERENCES) -> bool:
    """Print the percent of each case's gain that is missed, and whether each half is on target."""
    references, misses = read_references(file), {half: list[float]() for half in HALVES}
    for path in paths:
        name, row, seconds = path.stem, [], 0.0
        for limit, count in product(LIMITS, COUNTS):
            if (name, limit, count) not in references:
                raise valvebench.InputError(f"{file} has no reference for {name}: use --find")
            result = _solve(path, limit, count, effort)
            row.append(missed(result, references[name, limit, count].azp))
            seconds += result.seconds.total
        misses[half_of(name)] += row
        cells = (f"{100 * miss:z5.1f}" for miss in row)
        print(f"{name[:22]:22} {half_of(name):8}", *cells, f"{seconds:5.1f} s", flush=True)
    on_target = True
    for half, own in misses.items():
        if own:
            missing, worst = sum(miss > MISS for miss in own), max(own)
            on_target &= missing <= MOST_MISSING * len(own) and worst <= WORST_MISS
            print(
                f"{half}: {missing} of {len(own)} cases miss over {MISS:.0%} of the gain "
                f"({missing / len(own):.1%}); the worst misses {worst:z.1%}"
            )
    return on_target


def report_method(paths: Iterable[Path], method: str, time_limit: float) -> None:
    """Print another method's loss with three valves at the lower limit, and each half's tally."""
    references, limit, rows = read_references(), LIMITS[0], {half: [] for half in HALVES}
    for path in paths:
        result = valvebench.solve(path, 3, method=method, time_limit=time_limit, **settings(limit))
        loss = (result.azp or result.azp_without_valves) - references[path.stem, limit, 3].azp
        rows[half_of(path.stem)].append((result.status == "solved", loss))
        cells = f"{loss:z7.3f} m {result.seconds.total:5.1f} s {result.status}"
        print(f"{path.stem[:22]:22} {half_of(path.stem):8} {cells}", flush=True)
    for half, own in rows.items():
        if own:
            solved, losses = np.array(own).T
            print(
                f"{half}: {solved.sum():.0f} of {len(own)} solved; {(losses <= LOSS).sum()} within "
                f"{LOSS} m; the mean loss of all is {losses.mean():z.3f} m, the worst "
                f"{losses.max():z.3f} m"
            )
