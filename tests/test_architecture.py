import ast
import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import valvebench

ROOT = Path(__file__).parents[1]
CORE = ROOT / "valvebench"
PARTS = ["formulations", "backends"]
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
ORDER = re.findall(r"^\| `valvebench/(\w+)/`", PAGE, re.M)
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]


def package_of(folder):
    parts = folder.relative_to(ROOT).parts
    return ["valvebench", *(parts[1:] if parts[0] == "valvebench" else parts)]


def folders_imported(file):
    """The package's own files count as `api`."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            package = package_of(file.parent)
            base = package[: len(package) - level + 1] if level else []
            base += filter(None, (getattr(node, "module", None) or "").split("."))
            for alias in node.names:
                top, second, *_ = *base, *alias.name.split("."), ""
                if top == "valvebench":
                    yield second if second in (*ORDER, *PARTS) else "api"


def test_the_page_lists_every_source_folder():
    assert sorted(ORDER) == sorted(file.parent.name for file in CORE.glob("*/__init__.py"))
    assert SETUP["package-dir"] == {f"valvebench.{name}": name for name in PARTS}


@pytest.mark.parametrize("folder", [*ORDER, *PARTS, "api"])
def test_a_folder_imports_only_from_those_above_it(folder):
    if folder == "api":
        files, allowed = set(CORE.glob("*.py")) - {CORE / "__main__.py"}, [*ORDER[:-1], "api"]
    elif folder in PARTS:
        files, allowed = (ROOT / folder).rglob("*.py"), [*ORDER[: ORDER.index("spec") + 1], folder]
    else:
        files, allowed = (CORE / folder).rglob("*.py"), ORDER[: ORDER.index(folder) + 1]
        allowed += ["api"] if folder == "cli" else []
    imported = {file: set(folders_imported(file)) for file in files}
    assert any(imported.values())
    assert not {file: extra for file, names in imported.items() if (extra := names - {*allowed})}


def test_every_package_is_installed():
    files = (file for top in ("valvebench", *PARTS) for file in (ROOT / top).rglob("*.py"))
    assert {".".join(package_of(file.parent)) for file in files} == set(SETUP["packages"])


def public_classes():
    for file in (file for top in ("valvebench", *PARTS) for file in (ROOT / top).rglob("*.py")):
        for node in ast.parse(file.read_text("utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                yield node


def test_each_public_class_has_a_docstring_and_a_name_of_its_own():
    classes = list(public_classes())
    assert [each.name for each in classes if not ast.get_docstring(each)] == []
    assert [name for name, n in Counter(each.name for each in classes).items() if n > 1] == []


def test_each_public_function_has_a_docstring():
    assert [name for name in valvebench.__all__ if not getattr(valvebench, name).__doc__] == []
