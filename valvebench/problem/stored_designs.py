"""The designs from which the library's instances get two of their subproblems."""

import tomllib
from functools import cache
from pathlib import Path

from ..epanet.inp_file import InpFile
from ..networks.instances import instances
from .options import ProblemOptions

FROM_A_DESIGN = ("late", "settings")
Losses = dict[str, list[float]]
"""For each valve, as LINK:FROM, the metres that it loses at each step."""


@cache
def _by_instance() -> dict[str, Losses]:
    return tomllib.loads(Path(__file__).with_name("stored_designs.toml").read_text("utf-8"))


def stored_losses(inp: InpFile, options: ProblemOptions) -> Losses | None:
    """The design of the instance that has this model and these options, if there is one."""
    alike = (each for each in instances().values() if inp.content_hash.startswith(each.model))
    same = (x.name for x in alike if ProblemOptions.parse(x.settings).changed == options.changed)
    return next((_by_instance()[name] for name in same if name in _by_instance()), None)
