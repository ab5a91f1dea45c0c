"""The one place where a task is sent to the core alone, or on to the design tool."""

from ..methods.result import FrozenResult
from ..solving.execute import Listener, execute
from ..solving.task import Task


def carry_out(task: Task, listener: Listener, exporting: bool = False) -> FrozenResult:
    """With `exporting`, a checked result carries its exported model."""
    if task.problem.frozen:
        return execute(task, listener)
    from ..design.checked import solve_checked

    return solve_checked(task, listener, exporting)
