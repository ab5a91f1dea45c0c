"""Threads that share out independent pieces of compiled work, each in its own space."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .linearise import Space

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")


class Threads:
    """One thread for each of `spaces`, counting the caller's own."""

    def __init__(self, spaces: list[Space]) -> None:
        self.spaces = spaces
        self._threads = ThreadPoolExecutor(max(len(spaces) - 1, 1))

    def map(self, work: Callable[[Space, Piece], Answer], pieces: Sequence[Piece]) -> list[Answer]:
        """In the order of `pieces`. No answer may depend on what its space held before."""
        waiting, answers = enumerate(pieces), dict[int, Answer]()

        def serve(space: Space) -> None:
            for place, piece in waiting:
                answers[place] = work(space, piece)

        helpers = [self._threads.submit(serve, space) for space in self.spaces[1 : len(pieces)]]
        serve(self.spaces[0])
        for helper in helpers:
            helper.result()
        return [answers[place] for place in range(len(pieces))]
