"""Write instances as files that any solver can read.

The objective is AZP summed over the time steps. Each `.nl` file has its `.col` and `.row`.

- `NAME.nl` is the MINLP on `signed`, and `NAME.sol` its best known point.
- `NAME_pen.nl` and `NAME_rel.nl` are the first rounds of the paper's two methods, on `signed`.
- `NAME_mpcc.nl` is the MPCC on `paired`. To `verify` an answer, add `--formulation paired`.
- `NAME_penalty.nl`, `NAME_relaxation.nl`, `NAME_late.nl` and `NAME_settings.nl` are the
  subproblems, each with its start. With seed 0, a solver program is given these very files.
- `SET.solu` has the best known values and proven bounds, in MINLPLib's format.
- `instances.csv` has the sizes, AZPs, best placements, credits, licences and each file's SHA-256.

A second export adds to both lists. A file that valvebench did not write is kept.
"""

import csv
import hashlib
import io
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.best_known import BestKnown, best_known_for, best_local
from ..common.errors import InputError
from ..common.overwriting import check_in_folder, may_replace, write_in_folder
from ..common.writing import make_folder, write_file
from ..methods.subproblems import SUBPROBLEMS, build_subproblem, stored_design
from ..networks.instances import SETS, Instance, instances, select
from ..networks.library import credit_for, licence_for
from ..problem.problem import Solution
from ..solving.execute import execute
from ..solving.resolve import resolve
from ..spec.complementarity import penalised, relaxed
from ..spec.formulation import FORMULATIONS
from ..spec.nl_file import NlFile

_FIRST_T = 1.0
"""The first limit of the paper's relaxation method."""


def export_instances(
    choice: str,
    folder: str | Path,
    progress: Callable[[str], None] | None = None,
    warn: Callable[[str], None] = warnings.warn,
    overwrite: bool = False,
) -> list[dict[str, Any]]:
    """Write instances as files that any solver can read.

    Args:
        choice: A set such as `v1`, a part such as `v1/small`, or one instance's name.
        folder: Where the files go. Its `instances.csv` goes on listing any that were there.
        progress: Called with each instance's name as its turn comes.
        warn: Told of each file that is kept, because valvebench did not write it.
        overwrite: As for `solve`.

    Returns:
        The instances' rows of `instances.csv`.

    Raises:
        InputError: If the choice is unknown, or the folder has a list that is not ours.

    Example:
        >>> valvebench.export_instances("nytun_v2_t1", "library")[0]["valves"]
        2
    """
    chosen, folder, rows = select(choice), Path(folder), []
    make_folder(folder)
    named = choice.partition("/")[0]
    sets = SETS[: SETS.index(named if named in SETS else chosen[0].version) + 1]
    listing, solu = folder / "instances.csv", f"{sets[-1]}.solu"
    check_in_folder(folder, (listing.name, solu), overwrite)
    lines = listing.read_text("utf-8", "replace").splitlines() if listing.is_file() else []
    table = csv.DictReader(lines, restval="")
    listed = {row["name"]: row for row in table if row.get("name") in instances() and "set" in row}
    for instance in chosen:
        if progress:
            progress(instance.name)
        row, files = _export(instance)
        ours = {*row.values(), *listed.get(instance.name, {}).values()}
        for ending, content in files.items():
            path = folder / f"{instance.name}{ending}"
            if overwrite or may_replace(path, ours):
                write_file(path, content)
            else:
                warn(f"{path} is not from valvebench, and is kept; give --overwrite to get ours")
        rows.append(row)
        listed[instance.name] = row
    of_the_set = (row for row in listed.values() if row["set"] in sets)
    writer = csv.DictWriter(
        text := io.StringIO(), rows[0], extrasaction="ignore", lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(listed.values())
    lists = {solu: "".join(map(_solu_lines, of_the_set)), listing.name: text.getvalue()}
    write_in_folder(folder, lists, overwrite)
    return rows


def _best_point(instance: Instance, known: BestKnown) -> Solution:
    result = execute(resolve(instance.network, {**instance.settings, "fix": known.placement}))
    if result.solution is None:
        raise InputError(f"the best known design for {known.network} fails here: {result.message}")
    return result.solution


def _export(instance: Instance) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Its row, and its files by their endings."""
    problem, known = resolve(instance.name, {}).build(), best_known_for(instance)
    model, best = FORMULATIONS["signed"].model(problem, False, {}), _best_point(instance, known)
    spec, steps = model.spec, problem.network.n_steps
    start = np.clip(model.encode(problem.without_valves()), spec.lower, spec.upper)
    idle = problem.azp(problem.baseline.head)
    rho = round(idle * steps)
    minlp = NlFile.of(spec)
    files = {**minlp.by_suffix(), ".sol": minlp.sol(model.encode(best), "The best known design")}
    for kind, stand_in, parameter in (("pen", penalised, rho), ("rel", relaxed, _FIRST_T)):
        written = NlFile.of(stand_in(spec), start, [parameter]).by_suffix()
        files |= {f"_{kind}{suffix}": content for suffix, content in written.items()}
    paired = FORMULATIONS["paired"].model(problem, True, {})
    start = np.clip(paired.encode(problem.without_valves()), paired.spec.lower, paired.spec.upper)
    files |= {f"_mpcc{end}": x for end, x in NlFile.of(paired.spec, start).by_suffix().items()}
    design = stored_design(problem)
    for name in SUBPROBLEMS:
        own = build_subproblem(problem, name, design)
        written = NlFile.of(own.spec, own.start, [own.parameter]).by_suffix()
        files |= {f"_{name}{suffix}": content for suffix, content in written.items()}
    local = best_local().get(instance.name, {})
    facts = "network", "valves", "headloss", "links", "steps", "variables", "binaries"
    row = {
        "name": instance.name,
        "set": instance.version,
        "tag": instance.tag,
        **{name: getattr(instance, name) for name in (*facts, "constraints")},
        "azp_without_valves": f"{idle:.4f}",
        "best_azp": f"{problem.azp(best.head):.4f}",
        "bound_azp": known.bound and f"{known.bound:.4f}",
        "best_objective": f"{problem.azp(best.head) * steps:.6f}",
        "bound_objective": known.bound and f"{known.bound * steps:.4f}",
        "placement": " ".join(known.placement),
        "proof": known.proof,
        "rho": rho,
        "t": _FIRST_T,
        **{f"best_{x}": f"{local[x] * steps:.4f}" if x in local else "" for x in SUBPROBLEMS},
        "credit": credit_for(instance.network),
        "licence": licence_for(instance.network),
        **{
            f"sha256{ending.replace('.', '_')}": hashlib.sha256(content).hexdigest()
            for ending, content in files.items()
        },
    }
    return row, files


def _solu_lines(row: dict[str, Any]) -> str:
    """No bound is as close as MINLPLib's `=opt=` asks."""
    values = {"=best=": row["best_objective"], "=bestdual=": row["bound_objective"]}
    return "".join(f"{kind} {row['name']} {value}\n" for kind, value in values.items() if value)
