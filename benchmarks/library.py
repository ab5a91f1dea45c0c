"""Improve the instances' best known designs and bounds, in `best_known.toml`."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby, takewhile
from pathlib import Path

import valvebench
from valvebench.analysis.best_known import FILE, BestKnown, best_known, best_known_for
from valvebench.networks.instances import Instance

_BETTER = 1e-3
"""Metres: less than this is the verifier's tolerance, and not worth a change."""
_TELLING = 0.01
"""Metres: a bound that is no further above the pressure limits only restates them."""


def _line(entry: BestKnown) -> str:
    proof = f", bound = {entry.bound:.4f}, proof = {json.dumps(entry.proof)}" if entry.bound else ""
    return f"    {{ azp = {entry.azp:.4f}, placement = {json.dumps(entry.placement)}{proof} }},\n"


def _kind(entry: BestKnown) -> str:
    words = [entry.headloss, *map("=".join, entry.window.items())]
    return json.dumps(" ".join(words)) if entry.window else entry.headloss


def store(new: BestKnown, file: Path = FILE) -> None:
    """In place of the entry for the same problem, if there is one."""
    best_known.cache_clear()
    entries = [x for x in best_known() if (x.network, x.settings) != (new.network, new.settings)]
    networks = list(dict.fromkeys(x.network for x in (*best_known(), new)))
    entries = sorted(
        [*entries, new],
        key=lambda x: (
            networks.index(x.network),
            [*x.window.items()],
            x.headloss == "exact",
            len(x.placement),
        ),
    )
    lines = file.read_text(encoding="utf-8").splitlines(keepends=True)
    text = "".join(takewhile(lambda line: line.startswith("#"), lines))
    for network, own in groupby(entries, lambda x: x.network):
        text += f"\n[{network}]\n"
        for kind, rows in groupby(own, _kind):
            text += f"{kind} = [\n{''.join(map(_line, rows))}]\n"
    file.write_text(text, encoding="utf-8")
    best_known.cache_clear()


def _known(instance: Instance) -> BestKnown:
    try:
        return best_known_for(instance)
    except StopIteration:
        return BestKnown(instance.network, instance.headloss, (), math.inf, window=instance.window)


def improve(instances: Iterable[Instance], **settings: object) -> None:
    """Solve each with these settings, and store any better design or bound."""
    for instance in instances:
        result, known = valvebench.solve(instance.name, **settings), _known(instance)
        new, placement = known, tuple(f"{x.link}:{x.from_node}" for x in result.valves)
        if len(placement) == instance.valves and result.azp < known.azp - _BETTER:
            # The stored value is the one that the placement alone gives again.
            again = valvebench.solve(
                instance.network, **instance.settings, fix=placement, frozen=True
            )
            if again.verified and again.azp < known.azp - _BETTER:
                new = replace(new, placement=placement, azp=again.azp)
        if result.lower_bound is not None and result.status in ("solved", "time_limit"):
            problem = valvebench.load_problem(instance.name)
            least = problem.azp(problem.limits.head_min) + _TELLING
            if result.lower_bound > max(least, (known.bound or -math.inf) + _BETTER):
                flags = (f"--{key.replace('_', '-')} {value}" for key, value in settings.items())
                proof = f"valvebench solve {instance.name} {' '.join(flags)}"
                new = replace(new, bound=math.floor(1e4 * result.lower_bound) / 1e4, proof=proof)
        if new != known:
            store(new)
        print(
            f"{instance.name:28} {result.status:10} {result.seconds.total:6.1f} s, "
            f"AZP {result.azp or math.nan:.4f}; best {new.azp:.4f}, bound {new.bound}",
            flush=True,
        )
