"""A run as the arguments of `valvebench.solve`, which any release understands."""

from pathlib import Path
from typing import Any, NamedTuple

SCRIPT = str(Path(__file__).with_name("public_script.py"))


class PublicCall(NamedTuple):
    """The solver's settings are as the study gave them, so the callee chooses its own defaults."""

    model: str
    """The text of the `.inp` file."""
    folder: Path
    """Where paths start from."""
    problem: dict[str, Any]
    solver: dict[str, Any]
    """With the seed and the limits."""
    program: tuple[str, ...]
    """The command of the solver's program, if it has one. `-m` at its start is Python's."""

    def arguments(self, **changes: Any) -> tuple[str, str, dict[str, Any]]:
        """Give them as the functions of `SCRIPT` take them."""
        return self.model, str(self.folder.absolute()), self.problem | self.solver | changes
