"""BONMIN's B-BB on the mixed-integer problem, with Σz ≤ n_v as in the paper."""

from collections.abc import Mapping
from functools import partial

from ..spec.backend import OptionValue
from .method import Method
from .run import Finish, Run
from .sequence import NLP_SETTINGS, Sequence

# The paper names these four options, and gives the two gaps only as "negative".
NONCONVEX_OPTIONS: dict[str, OptionValue] = {
    "allowable_gap": -1.0,
    "allowable_fraction_gap": -0.01,
    "dynamic_def_cutoff_decr": "yes",
    "num_resolve_at_root": 50,
}


def solve(preset: Mapping[str, OptionValue], run: Run) -> Finish:
    sequence = Sequence(run, lambda spec: spec, at_most=True)
    sequence.solve(None, {"algorithm": "B-BB", **preset})
    return sequence.finish()


_SETTINGS = {**NLP_SETTINGS, "backend": "bonmin"}
BONMIN = Method("branch and bound, BONMIN's defaults", partial(solve, {}), _SETTINGS, integers=True)
NONCONVEX = Method(
    "branch and bound, the paper's options for nonconvex problems",
    partial(solve, NONCONVEX_OPTIONS),
    _SETTINGS,
    integers=True,
)
