"""Compile hot loops with numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from numba.core import event, types
from numba.core.registry import CPUDispatcher

from .kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _Kernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would compile the function again for each whole number that a caller spells out.
        return super().get_call_template([types.unliteral(each) for each in args], kws)


class _Helper(_Kernel):
    def __call__(self, *_: Any) -> None:
        raise TypeError(f"{self.__name__} is a helper, which only a kernel can call")


def kernel(function: Function, kind: type[_Kernel] = _Kernel, **more: bool) -> Function:
    """Compile a function that allocates no array. Threads can run it side by side.

    Reference counting is off: with it, passing a tuple of thirty arrays costs more than
    solving a small network.
    """
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "_nrt": False}
    options |= {"no_cfunc_wrapper": True, "no_cpython_wrapper": kind is _Helper}
    compiled = kind(function, targetoptions=options | more)
    compiled._cache = KernelCache(compiled)
    return cast(Function, compiled)


def vectorised(function: Function) -> Function:
    """A kernel whose sums and maxima may be reordered. It must not test for NaN or infinity."""
    return kernel(function, fastmath=True)


def helper(function: Function) -> Function:
    """A kernel that Python cannot call. Unpacking Python's arguments is slow code to compile."""
    return kernel(function, kind=_Helper)


def inner(function: Function) -> Function:
    """A helper that is copied into its callers, as its arguments cost more than its work."""
    return kernel(function, kind=_Helper, forceinline=True)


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
