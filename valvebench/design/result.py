"""What `valvebench.solve` returns: the frozen problem's result, with what EPANET made of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..methods.result import FrozenResult

if TYPE_CHECKING:
    from .outputs.findings import Check, Replay


@dataclass(frozen=True)
class Result(FrozenResult):
    """How one solve ended, and what it found. Pressures are in metres, and times in seconds.

    The fields fall into six groups:

    - The verdict: `status` and `message`; `verified`, which says that there is an answer which
      passed our own check; `claimed`, which is only the solver's word; and `warnings`.
    - The design, given only if it is verified: `azp`, `valves`, `adjusted` and `solution`. Beside
      it stand `azp_without_valves`, `azp_frozen` and `azp_with_backflow`.
    - What judged it: `check` and `replay` from EPANET, `kkt` for a subproblem, and any
      `lower_bound`.
    - What was asked: `settings`, `lists`, `links`, and the steps' `times` from `start_clock`.
    - The work: `iterations`, `rounds`, `evaluations`, `seconds`, `cpu_seconds`, `instructions`,
      `peak_memory_mb`, `start_memory_mb`, `azp_history` and `bound_history`.
    - What ran: `solver_version`, `stopping_rule`, `provenance`, `calibration_seconds` and `log`.
    """

    check: "Check | None" = None
    replay: "Replay | None" = None

    @staticmethod
    def of(result: FrozenResult) -> "Result":
        return Result(**vars(result))
