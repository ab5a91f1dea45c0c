"""A task as a study runs it: measured by more than its own clock."""

from dataclasses import dataclass

from ..solving.task import Task


@dataclass(frozen=True)
class StudyTask(Task):
    """Has the calibration timed beside it."""

    counted: bool = False
    """Whether it is solved a second time, to count its instructions."""


def is_counted(task: Task) -> bool:
    return isinstance(task, StudyTask) and task.counted
