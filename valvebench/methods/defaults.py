"""The IPOPT options that we set by default.

Those for `split` were tuned on net25 with eight steps, and BONMIN's with three. μ is the weight of
IPOPT's barrier, and MUMPS is its linear solver.
"""

from ..spec.backend import OptionValue
from ..spec.spec import ProblemSpec
from .options import SolverOptions

OptionTable = dict[str, OptionValue]

_EVERYWHERE: OptionTable = {
    # The monotone rule shrinks μ early, and the iterates then crawl along the boundary.
    "mu_strategy": "adaptive",
    # Cheaper iterations: QAMD ordering suits the dense columns of z, which couple all the steps.
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 8,
    "min_refinement_steps": 0,
    # A converged point should pass the verifier.
    "constr_viol_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
}
_SPLIT: OptionTable = {
    # The spec is scaled already, and IPOPT would rescale it by the gradients at a random point.
    "nlp_scaling_method": "none",
    "obj_scaling_factor": 6.5,
    # The feasible set has no interior, so the multipliers grow without bound and the dual residual
    # stalls after AZP has settled. Hence these loose tests.
    "tol": 0.00688,
    "acceptable_tol": 0.02,
    "acceptable_obj_change_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-4,
    # Each round starts clear of the bounds, with small multipliers.
    "bound_push": 0.199,
    "bound_mult_init_val": 0.3,
    # A thin feasible set needs a small μ.
    "mu_max": 0.05,
    # L-BFGS's curvature from unbounded multipliers is noise. A nearly constant estimate acts as a
    # proximal term.
    "limited_memory_max_history": 2,
    "limited_memory_initialization": "constant",
}
"""For either Hessian, so that the choice of Hessian changes nothing else."""
_NODES: OptionTable = {"tol": 1e-5}
"""A node of BONMIN's tree needs no finer answer."""
TREE_SEARCH: OptionTable = {
    "number_strong_branch": 0,
    "number_before_trust": 0,
    "warm_start": "optimum",
}
"""BONMIN's own options. Its strong branching costs up to forty solves at each node, and a node
is best started from its parent's answer."""
STAY_CLOSE: OptionTable = {"bound_push": 1e-3, "bound_frac": 1e-3}
"""IPOPT moves its start off the bounds, and a push of 0.2 would wipe out the last round's z."""
TIGHT: OptionTable = {"constr_viol_tol": 2e-9, "acceptable_constr_viol_tol": 2e-9}
"""For `split`, where a trickle's head error may be the square root of its row's."""
ROUGHLY: OptionTable = {
    "tol": 1e-2,
    "constr_viol_tol": 1e-3,
    "compl_inf_tol": 1e-3,
    "max_iter": 100,
}
"""With safe rounding, a round only has to show which valves are busy, and need not even end."""
FROM_NEARBY: OptionTable = {**STAY_CLOSE, "mu_strategy": "monotone", "mu_init": 1e-3}
"""For such a round from a feasible point, which a large μ would leave."""
ON_PAIRS: OptionTable = {
    # The barrier pulls on every idle candidate. With a larger μ, or a larger push off the bounds,
    # thousands of them share out the valves, and some valves end up unused.
    "mu_strategy": "monotone",
    "mu_init": 1e-4,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
}
"""For every solve of a formulation with pairs."""
ROUGHLY_ON_PAIRS: OptionTable = {
    **ROUGHLY,
    "compl_inf_tol": 1e-4,
    "acceptable_constr_viol_tol": 1e-3,
}
"""A round only has to show which valves are busy. The last solve finds their settings."""
LAST_SOLVE: OptionTable = {"tol": 1e-6, "max_iter": 300}
"""With the valves fixed it takes a few dozen iterations, unless they cannot work."""
FINER: OptionTable = {"tol": 1e-10}
"""For a last solve that the verifier rejects. A junction with almost no weight in the objective
can be left centimetres above its head."""
_WARM_START: OptionTable = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
}


def default_hessian(formulation: str) -> str:
    return "lbfgs" if formulation == "split" else "exact"


def solver_options(
    options: SolverOptions, spec: ProblemSpec, integers: bool, warm: bool, paired: bool = False
) -> OptionTable:
    """Return our default IPOPT options for one solve.

    With `integers`, z stays binary for the solver. With `warm`, the solve starts from multipliers.

    `paired`: the spec had pairs before they were treated.
    """
    chosen: OptionTable = {}
    if options.defaults == "tuned":
        chosen |= _EVERYWHERE
        usual = _NODES if integers else {}
        chosen |= _SPLIT if options.formulation == "split" else usual
        chosen |= ON_PAIRS if spec.pairs or paired else {}
        # IPOPT lets every z dip under zero, and through Σz = n_v the dips add up in one of them.
        chosen["bound_relax_factor"] = min(1e-8, 7.5e-7 / max(int(spec.binary.sum()), 1))
    return chosen | _WARM_START if warm else chosen
