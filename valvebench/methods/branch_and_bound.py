"""The mixed-integer problem in one solve, with Σz ≤ n_v as in the paper."""

import math
from collections.abc import Mapping
from functools import partial

from ..common.errors import Unsupported
from ..problem.problem import why_no_bound
from ..spec.backend import OptionValue
from .defaults import TREE_SEARCH
from .method import Method
from .rounds import NLP_SETTINGS, Rounds
from .run import Finish, Run
from .safeguards import guarded
from .safeguards.settings import CANDIDATE_SAFEGUARDS

# The paper names these four options, and gives the two gaps only as "negative".
NONCONVEX_OPTIONS: dict[str, OptionValue] = {
    "allowable_gap": -1.0,
    "allowable_fraction_gap": -0.01,
    "dynamic_def_cutoff_decr": "yes",
    "num_resolve_at_root": 50,
}


def solve(preset: Mapping[str, OptionValue], run: Run) -> Finish:
    tuned = TREE_SEARCH if run.options.defaults == "tuned" else {}
    return guarded(partial(_solve_whole, {"algorithm": "B-BB", **tuned, **preset}), run)


def _solve_whole(preset: Mapping[str, OptionValue], run: Run) -> Finish:
    sequence = Rounds(run, lambda spec: spec, at_most=True)
    sequence.solve(None, preset)
    return sequence.finish()


def _solve_globally(run: Run) -> Finish:
    assert run.options.gap is not None
    if why := why_no_bound(run.problem):
        raise Unsupported(f"{run.problem.network.inp.name}: scip has no valid bound: {why}")
    sequence = Rounds(run, lambda spec: spec, at_most=True)
    if run.options.start == "search":
        run.offer(sequence.solution)
    steps, gap = run.problem.network.n_steps, run.options.gap
    preset = {"limits/absgap": gap * steps}
    if math.isfinite(best := run.best_azp):
        # As a cutoff: a design within the verifier's tolerances is often outside SCIP's.
        preset["cutoff"] = (best - gap) * steps
    sequence.solve(None, preset)
    if sequence.outcome.status == "infeasible" and math.isfinite(best):
        # SCIP has passed its test on a known point, and finds nothing under the cutoff.
        return Finish("solved", run.best_solution)
    return sequence.finish()


_SETTINGS = {**NLP_SETTINGS, "backend": "bonmin"}
_bonmin = partial(
    Method, settings=_SETTINGS | CANDIDATE_SAFEGUARDS, integers=True, sets_bonmin_options=True
)
BONMIN = _bonmin("BONMIN's branch and bound", partial(solve, {}))
NONCONVEX = _bonmin(
    "branch and bound, the paper's options for nonconvex problems",
    partial(solve, NONCONVEX_OPTIONS),
)
MINLP = Method(
    "the whole problem, as it is, to the backend's solver",
    partial(_solve_whole, {}),
    _SETTINGS,
    integers=True,
)
SCIP = Method(
    "SCIP's global branch and bound on the whole problem, with a lower bound",
    _solve_globally,
    {**{key: value for key, value in NLP_SETTINGS.items() if key != "backend"}, "gap": 0.05},
    {"backend": "scip"},
    proves=True,
    integers=True,
)
