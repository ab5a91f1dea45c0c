"""The public names' arguments, as each release's `signatures.json` has them.

python tests/signatures.py > tests/released/VERSION/signatures.json
"""

import inspect
import json
import sys
from importlib import import_module
from pathlib import Path


def arguments(thing):
    """Each as `name`, `name=` if optional, `*name`, or `**name`; after a `*`, keywords only."""
    try:
        found = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    words = []
    for each in found:
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * (each.default is not each.empty))
    return words


def signatures(paths):
    """Of these names, and of the public methods and properties of those that are classes."""
    found = {}
    for path in paths:
        module, _, name = path.rpartition(".")
        found[path] = arguments(thing := getattr(import_module(module), name))
        if inspect.isclass(thing):
            own = (x for x in vars(thing) if not x.startswith(("_", "test_")))
            found |= {f"{path}.{x}": arguments(getattr(thing, x)) for x in own}
    return found


def still_works(old, new):
    """Whether every call that the arguments `old` took is taken by `new`."""

    def split(words):
        first = next((k for k, word in enumerate(words) if word[0] == "*"), len(words))
        return [word.rstrip("=") for word in words[:first]], {word.rstrip("=") for word in words}

    (old_order, old_names), (new_order, new_names) = split(old), split(new)
    required = {word for word in new if word[0] != "*" and word[-1] != "="}
    lost = {
        name for name in old_names - new_names - {"*"} if name[0] == "*" or "**settings" not in new
    }
    return new_order[: len(old_order)] == old_order and not lost and required <= set(old)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from docs.api import public

    rows = (f" {json.dumps(k)}: {json.dumps(x)}" for k, x in signatures(public()).items())
    print("{\n" + ",\n".join(rows) + "\n}")
