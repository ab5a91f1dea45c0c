"""The settings that say how a problem is solved."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import ConfigDict, Field

from ..common.options import Options
from ..epanet.quantities import Pressure


class SolverOptions(Options):
    """None leaves a choice to the method; `configure` fills in those that the method uses.

    A part's own settings are further attributes, which `configure` checks.
    """

    model_config = ConfigDict(extra="allow")

    method: str | None = None
    backend: str | None = None
    formulation: str | None = None
    subproblem: str | None = None
    hessian: Literal["exact", "lbfgs"] | None = None
    alpha: float | None = Field(default=None, gt=0)
    beta: float | None = Field(default=None, gt=1)
    factor: float | None = Field(default=None, gt=0, lt=1)
    start: Literal["random", "hydraulic", "search"] | None = None
    warm_start: Literal["primal", "primal-dual"] | None = None
    rounding: bool | None = None
    max_rounds: int | None = Field(default=None, ge=1)
    defaults: Literal["tuned", "stock"] | None = None
    effort: float | None = Field(default=None, gt=0, allow_inf_nan=True)
    reduce: bool | None = None
    trace: bool | None = None
    gap: Pressure | None = Field(default=None, ge=1e-3)
    jobs: int | None = Field(default=None, ge=1, le=1024)
    scheduler: str | None = None
    options: dict[str, Any] | None = None

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __hash__(self) -> int:
        return hash(tuple(sorted(self.given())))

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self.model_dump().items() if value not in (None, {})}
