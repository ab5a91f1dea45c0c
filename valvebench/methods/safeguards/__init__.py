"""What makes the penalty and relaxation methods work on any network."""

from collections.abc import Callable

from ..run import Finish, Run
from .settings import needs_passes


def guarded(schedule: Callable[[Run], Finish], run: Run) -> Finish:
    """Run a schedule under whichever safeguards the run's settings turn on.

    Args:
        schedule: Your method's own function. It may be called several times, on few candidates.
        run: The run that your method was given.

    Returns:
        How the whole run ended.

    Example:
        >>> from valvebench.methods.run import Finish
        >>> guarded(lambda run: Finish("infeasible"), run).status
        'infeasible'
    """
    if not needs_passes(run.options):
        return schedule(run)
    from .passes import Passes

    return Passes(schedule, run).solve()
