"""Do work that will be wanted later, on a second core if there is one."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Self, TypeVar

from .progress import Progress

Found = TypeVar("Found")


class SecondCore:
    """Works through what it is given, in order. Leaving its `with` block ends what is left."""

    def __init__(self, jobs: int, progress: Progress) -> None:
        self._thread = ThreadPoolExecutor(1) if jobs > 1 else None
        self._progress, self._silent = progress, Progress(None, "", progress.deadline)

    def start(self, work: Callable[[Progress], Found]) -> Callable[[], Found]:
        """Give a function that returns what `work` finds. With one core, that also does it."""
        if self._thread is None:
            return partial(work, self._progress)
        return self._thread.submit(work, self._silent).result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._silent.deadline = -math.inf
        if self._thread is not None:
            self._thread.shutdown(cancel_futures=True)
