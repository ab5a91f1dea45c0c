"""Compile hot loops with numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def inner(function: Function) -> Function:
    """A kernel that is copied into its callers, as its arguments cost more than its work."""
    return kernel(function, inline=True)


def kernel(function: Function, inline: bool = False) -> Function:
    """Compile a function that allocates no array. Threads can run it side by side.

    Reference counting is off: with it, passing a tuple of thirty arrays costs more than
    solving a small network.
    """
    plain = {"error_model": "numpy", "_nrt": False}
    compiled = numba.njit(nogil=True, forceinline=inline, **plain)(function)
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


@contextmanager
def on_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` whenever a kernel is not in the cache, and so is about to be compiled."""

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            notify()

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
