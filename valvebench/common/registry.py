"""Named parts that are imported only when they are used."""

from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Generic, TypeVar

from .errors import Unsupported, unknown

Part = TypeVar("Part")


class Registry(Generic[Part]):
    """Our own parts, as `module:attribute` paths from `package`, and other packages' parts.

    Those register under the entry point group `valvebench.<kind>s`.
    """

    def __init__(self, kind: str, package: str, paths: dict[str, str]) -> None:
        self.kind = kind
        self._package = package
        self._paths = paths
        self.own: dict[str, Part] = {}
        """The parts that a user has brought with no package. They are not listed."""

    @cached_property
    def plugins(self) -> dict[str, EntryPoint]:
        found = entry_points(group=f"valvebench.{self.kind}s")
        return {point.name: point for point in found if point.name not in self._paths}

    def __iter__(self) -> Iterator[str]:
        return iter([*self._paths, *self.plugins])

    def __getitem__(self, name: str) -> Part:
        if name in self.own:
            return self.own[name]
        if name in self._paths:
            module, attribute = self._paths[name].split(":")
            return getattr(import_module(module, self._package), attribute)
        if name not in self.plugins:
            raise unknown(self.kind, name, self)
        try:
            return self.plugins[name].load()
        except Exception as error:
            raise Unsupported(f"the {self.kind} plug-in {name} fails to load: {error!r}") from None


def require(who: str, modules: tuple[str, ...], install: str) -> None:
    for module in modules:
        try:
            import_module(module)
        except ImportError as error:
            raise Unsupported(f"{who} is missing ({error}); install it with `{install}`") from None
