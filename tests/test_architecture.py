import ast
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDER = re.findall(r"^\| `(\w+)/`", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M)
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]


def package_of(folder):
    parts = folder.relative_to(ROOT).parts
    return ["valvebench", *(parts[1:] if parts[0] == "api" else parts)]


def folders_imported(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            package = package_of(file.parent)
            base = package[: len(package) - level + 1] if level else []
            base += filter(None, (getattr(node, "module", None) or "").split("."))
            for alias in node.names:
                top, second, *_ = *base, *alias.name.split("."), ""
                if top == "valvebench":
                    yield second if second in ORDER else "api"


def test_the_page_lists_every_source_folder():
    assert sorted(ORDER) == sorted(SETUP["package-dir"].values())


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = set(ORDER[: ORDER.index(folder) + 1])
    imported = {file: set(folders_imported(file)) for file in (ROOT / folder).rglob("*.py")}
    if folder == "api":
        imported[ROOT / "api/__main__.py"].remove("cli")
    assert any(imported.values())
    assert not {file: names - allowed for file, names in imported.items() if names - allowed}


def test_every_package_is_installed():
    found = {".".join(package_of(f.parent)) for each in ORDER for f in (ROOT / each).rglob("*.py")}
    assert found == set(SETUP["packages"])
