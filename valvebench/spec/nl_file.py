"""A spec as an AMPL `.nl` file, with the names that go beside it.

The `.col` and `.row` files name each variable and constraint. The objective is `total_azp`.

- `pressure[TIME,JUNCTION]` is in metres.
- `flow[TIME,LINK]` is a share of the link's limit. `split` has `forward` and `backward` instead.
- `valve_loss[TIME,LINK]` is the metres lost in the valve, along the link.
- `valve[forward,LINK]` and `valve[backward,LINK]` are the binaries.

`verify` reads AMPL's `.sol` text, or lines of a name and a value as SCIP writes them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..common.arrays import Floats, Ints
from .pyomo_model import (
    build_model,
    set_variables,
    spec_indices,
    start_pairs,
    to_ampl_pairs,
    write_nl,
)
from .spec import ProblemSpec, names_of

_OF_A_PAIR = {"c": "", "bv": ".left", "bc": ".left", "v": ".right", "ve": ".right"}
"""What Pyomo calls the parts that it adds for a pair, and how our names for them end."""


def _named(names: list[str], places: Ints, added: Sequence[str]) -> list[str]:
    others = iter(added)
    return [names[place] if place >= 0 else next(others) for place in places.tolist()]


@dataclass(frozen=True, eq=False)
class NlFile:
    """A written spec. `columns` and `rows` are the spec's index of each in the file.

    Pairs need some more of both. Those have an index of −1, and their names are in `added`.
    """

    spec: ProblemSpec
    text: bytes
    columns: Ints
    rows: Ints
    added: tuple[Sequence[str], Sequence[str]] = ((), ())

    @classmethod
    def of(
        cls, spec: ProblemSpec, start: Floats | None = None, parameters: Sequence[float] = ()
    ) -> "NlFile":
        model = build_model(spec)
        model.p.store_values(dict(enumerate(parameters)))
        if start is not None:
            set_variables(model, start, spec.lower, spec.upper)
        if spec.pairs:
            to_ampl_pairs(model)
            start_pairs(model, spec)
        with TemporaryDirectory(prefix="valvebench-") as folder:
            parts = write_nl(model, draft := Path(folder, "problem.nl"))
            text = draft.read_bytes()
        pairs = names_of(each.block for each in spec.pairs)

        def name(part: Any) -> str:
            return f"{pairs[part.parent_block().index()]}{_OF_A_PAIR[part.local_name]}"

        columns, rows = spec_indices(model, parts)
        first, second = ([name(x) for x in each if x.parent_block() is not model] for each in parts)
        return cls(spec, text, columns, rows, (first, second))

    @property
    def column_names(self) -> list[str]:
        return _named(names_of(self.spec.variables), self.columns, self.added[0])

    def by_suffix(self) -> dict[str, bytes]:
        rows = [*_named(names_of(self.spec.constraints), self.rows, self.added[1]), "total_azp"]
        col, row = (
            "".join(f"{x}\n" for x in names).encode() for names in (self.column_names, rows)
        )
        return {".nl": self.text, ".col": col, ".row": row}

    def sol(self, x: Floats, message: str) -> bytes:
        """Write the point `x` in the form of a solver's answer to this file."""
        counts = [len(self.rows), 0, len(self.columns), len(self.columns)]
        lines = [
            message,
            "",
            "Options",
            3,
            1,
            1,
            0,
            *counts,
            *x[self.columns].tolist(),
            "objno 0 0",
        ]
        return "".join(f"{line}\n" for line in lines).encode()
