"""The named methods that are `penalty` or `relaxation` with particular settings."""

from functools import partial

from .method import Method
from .rounds import SCHEDULE_SETTINGS
from .safeguards import guarded
from .safeguards.settings import ALL_SAFEGUARDS_ON
from .schedule import penalty, relaxation

ON_PAIRS = {"alpha": 1.0, "beta": 3.0}
"""A slower growth gained nothing on the tuning networks, and tenfold lost a little."""
_PAIRED = SCHEDULE_SETTINGS | {"formulation": "paired"}
_penalty = partial(Method, solve=partial(guarded, penalty), settings=SCHEDULE_SETTINGS)
_relaxation = partial(_penalty, solve=partial(guarded, relaxation))

PEN1 = _penalty("the paper's α = 0.01, β = 1.1, on signed", fixed={"alpha": 0.01, "beta": 1.1})
PEN2 = _penalty("the paper's α = 1, β = 10, on signed", fixed={"alpha": 1.0, "beta": 10.0})
PENALTY = _penalty(
    "Algorithm 1 with any α and β, on paired",
    settings=_PAIRED | {"alpha": 1.0, "beta": 10.0},
    on_pairs=ON_PAIRS,
)
PEN_PLUS = _penalty(
    "penalty with every safeguard, for any network",
    settings=_PAIRED | ALL_SAFEGUARDS_ON | {"alpha": 0.15, "beta": 4.0, "max_rounds": 4},
    on_pairs=ON_PAIRS,
)
REL = _relaxation("the paper's c = 1e-4, on signed", fixed={"factor": 1e-4})
RELAXATION = _relaxation(
    "Algorithm 2 with any factor c, on paired",
    settings=_PAIRED | {"factor": 1e-4},
    on_pairs={"factor": 0.2},
)
REL_PLUS = _relaxation(
    "relaxation with every safeguard, for any network",
    settings=SCHEDULE_SETTINGS | ALL_SAFEGUARDS_ON | {"factor": 0.3, "max_rounds": 3},
)
