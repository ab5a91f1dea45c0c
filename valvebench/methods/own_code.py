"""Parts that a user brings with no package: an object itself, or `FILE.py:NAME`.

Each is pickled by value, with its helpers, so that a child process or a worker needs no file.
"""

import io
import marshal
import re
import runpy
import sys
import sysconfig
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, count
from modulefinder import ModuleFinder
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from ..common.arrays import digest, files_hash
from ..common.errors import InputError, telling_line, unknown
from ..common.registry import Registry
from ..spec.backend import BACKENDS, Backend
from ..spec.complementarity import TREATMENTS, Treatment
from ..spec.formulation import FORMULATIONS, Formulation
from .method import METHODS, Method

REGISTRIES: dict[str, Registry[Any]] = {
    each.kind: each for each in (METHODS, BACKENDS, FORMULATIONS, TREATMENTS)
}
_CLASSES = dict(zip(REGISTRIES, (Method, Backend, Formulation, Treatment), strict=True))
_REFERENCE = re.compile(r"(.+\.py)(?::(\w*))?", re.IGNORECASE)
_REPEATABLE_MARSHAL = 2
"""The bytes of later versions depend on reference counts."""
_LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]


@dataclass(frozen=True)
class OwnCode:
    """A user's part, ready to be sent to another process."""

    kind: str
    name: str
    pickled: bytes
    checksum: str
    """Of its file and helpers; for an object, of its pickle too."""
    folder: str = ""
    helpers: tuple[str, ...] = ()
    """The folder of its file, and the modules that it imports from there."""

    def register(self) -> None:
        """Make it the part of its name in this process."""
        from .functions import part_of

        part = cloudpickle.loads(self.pickled)
        if not isinstance(part, _CLASSES[self.kind]):
            if not callable(part) or self.kind == "formulation":
                wanted = _CLASSES[self.kind].__name__
                raise InputError(f"{self.name} is of type {type(part).__name__}, and no {wanted}")
            part = part_of(self.kind, self.name, part)
        REGISTRIES[self.kind].own[self.name] = part
        _registered[self.kind, self.name] = self

    def prepare(self) -> None:
        """Register it for a solve, during which it may import its helpers as they are today."""
        if self.helpers:
            sys.path[:] = dict.fromkeys([self.folder, *sys.path])
            sys.dont_write_bytecode = True
        for name in self.helpers:
            sys.modules.pop(name, None)
        self.register()


_registered: dict[tuple[str, str], OwnCode] = {}


def own_code_of(settings: Mapping[str, Any]) -> tuple[OwnCode, ...]:
    """Return the user's own among the parts that these settings name."""
    named = ((kind, settings.get(kind)) for kind in REGISTRIES)
    return tuple(_registered[each] for each in named if each in _registered)


def with_parts_named(settings: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Register each of the user's parts in nested settings, and put its name in its place."""
    met: dict[tuple[str, Any], str] = {}

    def named(key: str, value: Any) -> Any:
        if isinstance(value, Mapping) and key != "options":
            return {name: named(name, each) for name, each in value.items()}
        if isinstance(value, list | tuple):
            return (list if isinstance(value, list) else tuple)(named(key, x) for x in value)
        is_reference = isinstance(value, str) and _REFERENCE.fullmatch(value)
        is_object = callable(value) or type(value) is _CLASSES.get(key)
        if key not in REGISTRIES or not (is_reference or is_object):
            return value
        identity = key, value if is_reference else id(value)
        if identity not in met:
            own = (
                _from_file(key, value, folder) if is_reference else _of(key, value, {*met.values()})
            )
            own.register()
            met[identity] = own.name
        return met[identity]

    return named("", settings)


def _from_file(kind: str, reference: str, folder: Path) -> OwnCode:
    path, attribute = _REFERENCE.findall(reference)[0]
    if not (file := (folder / Path(path).expanduser()).absolute()).is_file():
        raise InputError(f"{kind} {reference}: there is no file {folder / path}")
    if not attribute:
        raise InputError(f"{kind} {reference}: name the function too, as in {path}:{file.stem}")
    helpers: dict[str, Path] = {}
    before, writes_none = dict(sys.modules), sys.dont_write_bytecode
    # Python would trust a helper's bytecode after an edit in the same second.
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(file.parent))
    try:
        helpers = helpers_of(file)
        for name in helpers:
            sys.modules.pop(name, None)
        names = runpy.run_path(str(file))
    except (Exception, SystemExit) as error:
        raise InputError(f"{reference} fails to load: {described(error)}") from None
    else:
        if attribute not in names:
            functions = (name for name, each in names.items() if callable(each))
            raise InputError(f"{path}: {unknown('name', attribute, functions)}")
        pickled = _pickled(reference, names[attribute], helpers)
    finally:
        sys.path.remove(str(file.parent))
        sys.dont_write_bytecode = writes_none
        for name in helpers:
            sys.modules.pop(name, None)
        sys.modules.update(before)
    checksum = files_hash([file, *helpers.values()])
    return OwnCode(kind, reference, pickled, checksum, str(file.parent), tuple(helpers))


def _of(kind: str, part: Any, taken: set[str]) -> OwnCode:
    """An object goes by its own name, or with a number after it if that is taken."""
    inner = getattr(part, "func", part)
    stem = getattr(inner, "__name__", type(inner).__name__).strip("<>")
    names = chain([stem], (f"{stem}-{number}" for number in count(2)))
    name = next(each for each in names if each not in {*taken, *REGISTRIES[kind]})
    module = sys.modules.get(getattr(inner, "__module__", ""))
    file = Path(getattr(module, "__file__", None) or "")
    files = {}
    if module and file.suffix == ".py" and file.is_file() and type(part) is not _CLASSES[kind]:
        files = {module.__name__: file} | helpers_of(file)
    own = {name: x for name, x in files.items() if not is_installed(x) and name != "__main__"}
    pickled = _pickled(name, part, own)
    return OwnCode(kind, name, pickled, digest(files_hash(files.values()), pickled)[:16])


class _Pickler(cloudpickle.Pickler):
    """Keeps the names of the code's files, which cloudpickle drops and a traceback needs."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value, _REPEATABLE_MARSHAL),)
        return super().reducer_override(value)


def _pickled(name: str, part: Any, by_value: Mapping[str, Path]) -> bytes:
    modules = [sys.modules[each] for each in by_value if each in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(pickled := io.BytesIO()).dump(part)
        return pickled.getvalue()
    except Exception as error:
        advice = "make what it uses inside the function"
        raise InputError(f"{name} cannot go to another process ({error}); {advice}") from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def is_installed(file: Path) -> bool:
    return any(map(file.is_relative_to, _LIBRARIES))


def helpers_of(file: Path) -> dict[str, Path]:
    """Find the modules that a file imports from its own folder, unless that is a library's."""
    finder = ModuleFinder([] if is_installed(file) else [str(file.parent)], excludes=["valvebench"])
    finder.run_script(str(file))
    files = {name: vars(each)["__file__"] for name, each in finder.modules.items()}
    return {name: Path(x) for name, x in files.items() if x and name != "__main__"}


def described(error: BaseException) -> str:
    """Give an error's kind and words, and the last place outside any library that it passed."""
    where = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        file, module = Path(frame.f_code.co_filename), frame.f_globals.get("__name__", "")
        if not (is_installed(file) or module.startswith(("valvebench.", "runpy", "importlib"))):
            where = f" ({file.name}, line {line})"
    return f"{type(error).__name__}: {telling_line(str(error))}{where}"
