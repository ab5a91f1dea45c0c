"""Import paths that a release had, and where those modules are now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

ALIASES = {
    "backends.backend": "spec.backend",
    "backends.conformance": "spec.conformance",
    "backends.pyomo_model": "spec.pyomo_model",
    "backends.solver_options": "spec.solver_options",
    "formulations.complementarity": "spec.complementarity",
    "formulations.curves": "hydraulics.curves",
    "formulations.formulation": "spec.formulation",
    "formulations.headloss": "hydraulics.headloss",
    "formulations.hydraulics": "hydraulics",
    "formulations.hydraulics.circuit": "hydraulics.circuit",
    "formulations.hydraulics.newton": "hydraulics.newton",
    "formulations.hydraulics.sensitivity": "hydraulics.sensitivity",
    "formulations.hydraulics.simulate": "hydraulics.simulate",
    "formulations.hydraulics.skeleton": "hydraulics.skeleton",
    "formulations.hydraulics.sparse_lu": "hydraulics.sparse_lu",
    "formulations.limits": "problem.limits",
    "formulations.options": "problem.options",
    "formulations.placement": "problem.placement",
    "formulations.problem": "problem.problem",
    "formulations.spec": "spec.spec",
    "formulations.verify": "problem.verify",
    "methods.export": "design.frozen_export",
    "design.attempt": "design.repair",
    "design.checked": "solving.checked",
    "design.describe": "solving.describe",
    "design.designer": "design.choose",
    "design.guarded": "design.cautious",
    "design.rules": "check.rules",
    "design.settle": "design.polish",
    "design.water": "solving.water",
    "harness.task": "solving.task",
    "methods.reduced": "setpoints",
    "methods.reduced.controlled": "setpoints.controlled",
    "methods.reduced.crew": "setpoints.threads",
    "methods.reduced.linearise": "setpoints.linearise",
    "methods.reduced.regulate": "setpoints.regulate",
    "methods.reduced.setpoints": "setpoints.shared",
    "methods.reduced.settings": "setpoints.optimiser",
    "methods.reduced.simplex": "setpoints.simplex",
    "methods.reduced.slp": "setpoints.slp",
    "networks.diagnose": "epanet.diagnose",
    "networks.legacy": "epanet.legacy",
    "networks.simulate": "epanet.simulate",
    "networks.source": "epanet.inp_file",
    "networks.spaces": "epanet.spaces",
    "networks.toolkit": "epanet.toolkit",
    "networks.units": "epanet.units",
    "networks.window": "epanet.window",
}


class _Finder(MetaPathFinder, Loader):
    """Makes an old name import the very same module as the new one."""

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        return ModuleSpec(fullname, self) if package == "valvebench" and name in ALIASES else None

    def exec_module(self, module: ModuleType) -> None:
        new = ALIASES[module.__name__.partition(".")[2]]
        sys.modules[module.__name__] = import_module(f"valvebench.{new}")


def install() -> None:
    sys.meta_path.insert(0, _Finder())
