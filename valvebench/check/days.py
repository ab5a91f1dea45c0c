"""The days on which a design must hold."""

from collections.abc import Callable
from dataclasses import dataclass

from ..epanet.edits import Edits
from ..epanet.inp_file import InpFile


@dataclass(frozen=True)
class Day:
    """The model with some edits, such as higher demands. They may not add or remove a part.

    A design holds on a day if the rules hold between it and the original, both run on that day.
    """

    name: str
    """Words that go before a violation, such as "with 10% more demand"."""
    edit: Callable[[Edits], None] | None = None

    def applied_to(self, model: InpFile) -> InpFile:
        if self.edit is None:
            return model
        self.edit(edits := Edits(model))
        return edits.result()

    def says(self, text: str) -> str:
        return f"{self.name}, {text}" if self.name else text


DAYS = (Day(""),)
"""The first is the model as it is, on which AZP is measured."""
