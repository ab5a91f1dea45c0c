"""Keep kernels' machine code on disk. A fault here costs a compilation, and never a run.

numba's own cache looks only at a function's file, so it misses a change to a kernel or a constant
that the function imports. Here a file is named by a hash of everything that went into its code.
This uses private parts of numba, which is why `pyproject.toml` bounds its version.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

from .arrays import digest
from .errors import InputError
from .writing import user_cache, write_file

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folders() -> list[Path]:
    """Where kernels are looked for. They are saved in the first that can be written."""
    if chosen := numba.config.CACHE_DIR:
        return [Path(chosen, "valvebench-kernels")]
    users = user_cache()
    return [Path(__file__).parent / "__pycache__/kernels", *([users / "kernels"] if users else [])]


class KernelCache(NullCache):
    """One kernel's cache, in the form that numba's dispatcher calls."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def _file_name(self, signature: Any, context: Any) -> str:
        build = sys.version, numba.__version__, np.__version__, context.codegen().magic_tuple()
        checks = numba.config.BOUNDSCHECK
        key = digest(_version(self._kernel), list(_types(signature)), build, checks)
        return f"{self._kernel.py_func.__name__}-{key[:32]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._file_name(signature, context)
        for folder in folders():
            with suppress(Exception):
                content = (folder / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                # Damaged machine code would crash the process, which no handler can catch.
                if checksum == hashlib.sha256(code).digest():
                    return _rebuilt(code, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return  # it holds addresses of this process
        code = serialize.dumps(compiled._reduce())
        name = self._file_name(signature, compiled.target_context)
        for folder in folders():
            with suppress(OSError, InputError):
                os.makedirs(folder, exist_ok=True)
                return write_file(folder / name, hashlib.sha256(code).digest() + code)


def _rebuilt(code: bytes, context: Any) -> Any:
    # A refresh imports numba's whole compiler, which few kernels need in order to load.
    with suppress(Exception):
        return CompileResult._rebuild(context, *pickle.loads(code))
    context.refresh()
    return CompileResult._rebuild(context, *pickle.loads(code))


@cache
def _version(kernel: Any) -> str:
    """A hash of a kernel's code and options, the constants that it reads, and what it calls."""
    function = kernel.py_func
    codes = list(_codes(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    parts = [function.__module__, function.__qualname__, sorted(kernel.targetoptions.items())]
    parts.append(function.__defaults__)
    for code in codes:
        constants = [each for each in code.co_consts if not isinstance(each, CodeType)]
        parts += [code.co_code, code.co_names, code.co_varnames, constants]
    for name in names:
        if function.__globals__.get(name, kernel) is not kernel:
            parts += [name, *_content(function.__globals__[name], names)]
    return digest(*parts)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _content(value: Any, names: list[str]) -> Iterator[Any]:
    """What a global puts into the machine code. `names` has the attributes that may be read."""
    if isinstance(value, Dispatcher):
        yield _version(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in ("numpy", "math"):
            for place, name in enumerate(names):
                if name in vars(value):
                    yield from _content(vars(value)[name], names[:place] + names[place + 1 :])
    elif isinstance(value, EnumMeta):
        yield dict(value.__members__)
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for each in value:
            yield from _content(each, names)
    else:
        yield value
        yield getattr(value, "_fields", None)


def _types(types: Any) -> Iterator[Any]:
    """A named tuple's type prints without the names of its fields, whose order matters."""
    for each in types:
        yield str(each), getattr(each, "fields", None)
        if isinstance(each, numba.types.BaseTuple):
            yield from _types(each)
