"""Compile hot loops with numba, and cache the machine code on disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from .arrays import digest
from .sources import source_files

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _cache_folder() -> str:
    # numba checks only a function's own file for changes, and would keep a stale copy of a
    # kernel called from another file. So the folder is named after all the kernels together.
    texts = (file.read_bytes() for file in source_files("networks", "hydraulics", "methods"))
    version = digest(*(text for text in texts if b"@kernel" in text))[:12]
    base = numba.config.CACHE_DIR or Path(__file__).parent / "__pycache__"
    return str(Path(base) / f"kernels-{version}")


def inner(function: Function) -> Function:
    """A kernel that is copied into its callers, as its arguments cost more than its work."""
    return kernel(function, inline=True)


def kernel(function: Function, inline: bool = False) -> Function:
    """Compile a function that allocates no array. Threads can run it side by side.

    Reference counting is off: with it, passing a tuple of thirty arrays costs more than
    solving a small network.
    """
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        plain = {"error_model": "numpy", "_nrt": False}
        compiled = numba.njit(cache=True, nogil=True, forceinline=inline, **plain)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    # Before it loads machine code, numba imports its whole compiler, which only compiling needs.
    with suppress(AttributeError):
        compiled._cache.load_overload = partial(_load, compiled._cache)
    return cast(Function, compiled)


def _load(cache: Any, signature: Any, context: Any) -> Any:
    with suppress(Exception):
        return cache._load_overload(signature, context)
    return type(cache).load_overload(cache, signature, context)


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
