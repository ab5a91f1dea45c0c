"""Pyomo's own treatment of the pairs, `mpec.simple_nonlinear`, solved by POUNCE."""

import shutil
import sysconfig

import pyomo.environ as pyo


def simple_nonlinear(problem, seconds, formulation="paired"):
    model = problem.pyomo()
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    program = shutil.which("pounce", path=sysconfig.get_path("scripts"))
    solver = pyo.SolverFactory("asl", solver="pounce", executable=program)
    options = {"max_iter": 300, "mu_init": 1e-4, "bound_push": 1e-6}
    for bound in (10, 1, 1e-1, 1e-2, 1e-4, 1e-6, 1e-8):
        model.mpec_bound = bound
        solver.solve(model, options=options)
    return [variable.value for variable in model.x.values()]
