"""A report's first screen: what to use, what failed and why, and a conclusion for each setting."""

import re
from collections.abc import Iterator

from ...common.errors import count, some
from ...pages.document import Block, Text, number, seconds
from ..contrasts import Contrast
from ..effects import Effect
from ..findings import Findings
from ..references import LEAST_GAIN
from ..verdicts import QualityVerdict

_MOST_CAUSES = 3
"""Of failure. With more, the conclusions would leave the first screen."""
_ENDINGS = {
    "time_limit": "met the time limit",
    "iteration_limit": "met the iteration limit",
    "memory_limit": "met the memory limit",
    "fractional": "stalled with fractional valves",
    "infeasible": "found no feasible point",
}


def answer(found: Findings) -> Iterator[Block]:
    yield _choice(found)
    yield from _failures(found)
    yield from map(_conclusion, found.effects)


def in_words(verdict: QualityVerdict) -> str:
    if verdict.word != "undecided":
        return verdict.word
    needed = verdict.networks_needed
    return f"undecided (needs {f'about {needed:,}' if needed else 'far more'} networks)"


def _choice(found: Findings) -> Text:
    if not (found.runs.success.any() or found.runs.verified.any()):
        return Text("", "No run was solved.")
    name = found.choice
    row = found.table.loc[name]
    networks = count(found.counted.network.nunique(), "network")
    text = f"It solves {row.solved:.0f} of {count(int(row.runs), 'run')} on {networks}"
    if not found.on_subproblems:
        text += f", and misses {number(row.loss, 1)}% of the possible gain"
    text += f", in {seconds(row.seconds)} s a run."
    if name in found.against_baseline:
        verdict = found.against_baseline[name].quality
        text += f" Against the baseline, {found.baseline}, its quality is {in_words(verdict)}."
        is_shown = verdict.word in ("better", "equivalent")
    else:
        others = found.table.index.drop(name)
        unsettled = [x for x in others if found.verdict(x) not in ("worse", "equivalent")]
        text += f" Its lead over {some(unsettled, 3)} is undecided." if unsettled else ""
        is_shown = not unsettled
    return Text(text, f"Use {name}." if is_shown else f"{name} leads on these problems.")


def _failures(found: Findings) -> Iterator[Text]:
    runs = found.runs
    failed = runs[~runs.success]
    ending = failed.status.replace(_ENDINGS).mask(failed.claimed, "falsely claimed success")
    groups = failed.groupby([failed.solver, ending])
    # A false claim or a crash matters more than any number of honest failures.
    causes = sorted(
        groups, key=lambda x: (not x[1].claimed.any(), x[0][1] != "crashed", -len(x[1]))
    )
    told = [
        f"{solver} {how} in {len(own)}, on {some(own.problem.unique().tolist(), 1)}."
        for (solver, how), own in causes[:_MOST_CAUSES]
    ]
    if len(causes) > _MOST_CAUSES:
        told.append("The table of failures has the rest.")
    if told:
        yield Text(" ".join(told), f"{len(failed):,} of {count(len(runs), 'run')} failed.")
    has_gain = runs.azp_without_valves - runs.reference > LEAST_GAIN
    idle = runs[runs.success & has_gain & (runs.azp > runs.azp_without_valves - LEAST_GAIN)]
    if len(idle) and not found.on_subproblems:
        cases = some((idle.solver + " on " + idle.problem).unique().tolist(), 1)
        yield Text(f"{count(len(idle), 'solved run')} gained nothing over no valves: {cases}.")
    # Solvers name their options differently, so the tolerances' sizes decide.
    rules = runs.reindex(columns=["stopping_rule"]).stopping_rule.dropna()
    tolerances = {frozenset(re.findall(r"tol\w*=(\S+)", rule)) for rule in rules.unique() if rule}
    if found.on_subproblems and len(tolerances) > 1:
        lead = "These solvers were not asked for the same accuracy."
        yield Text("A looser stopping rule saves time and iterations.", lead)


def _conclusion(effect: Effect) -> Text:
    def told(value: str, contrast: Contrast) -> str:
        return f"{value} is {in_words(contrast.quality)}, at {contrast.time[0]:.2f} times the time"

    verb = "keep" if effect.advice == effect.reference else "use"
    advice = f"{verb} {effect.advice}" if effect.advice else "the data support no choice"
    values = "; ".join(map(told, effect.values, effect.values.values()))
    return Text(f"Against {effect.reference}: {values}.", f"{effect.setting}: {advice}.")
