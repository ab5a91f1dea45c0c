"""What a study is run on, and how it is measured: the choices that are not in its file."""

from pathlib import Path
from secrets import token_hex
from typing import Any, Literal

from pydantic import Field, field_validator

from ..common.options import Options
from ..common.settings import Setting
from ..methods.configure import located, settings_of
from ..methods.method import METHODS
from ..problem.options import ProblemOptions
from ..solving.execute import Work, execute
from ..spec.backend import BACKENDS

Measure = Literal["time", "instructions"]


class Subject(Options):
    """The thing under test. `program` goes to every solver of the study that can run one."""

    program: str | None = None
    label: str = ""
    measure: Measure = "time"
    occasion: str = Field(default_factory=token_hex)
    """Differs from command to command, for the keys of runs that must not be reused."""
    work: Work = execute
    problem_options: type[ProblemOptions] = ProblemOptions
    """What is done with each task, and the class of its problem's settings."""

    @property
    def unmeasured(self) -> "Subject":
        """Give the subject of a run that only serves as a yardstick."""
        return Subject(work=self.work, problem_options=self.problem_options)

    @field_validator("program", mode="before")
    @classmethod
    def _an_executable(cls, value: Any) -> str:
        given = Setting(Path).check("program", value)
        return BACKENDS["ampl"].using({"program": given}).resolved["program"]


AS_IT_IS = Subject()


def can_run(program: str, point: dict[str, Any]) -> bool:
    """Say whether the solver with these settings, which name its method, takes the program."""
    method = point["method"]
    given = {**METHODS[method].fixed, **point, "program": program}
    return "program" in settings_of(method, located(given, Path()))
