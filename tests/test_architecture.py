import ast
import os
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import valvebench

ROOT = Path(__file__).parents[1]
CORE = ROOT / "valvebench"
PARTS = ["formulations", "backends"]
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
FOLDERS = re.findall(r"^\| (\w+) \| `valvebench/(\w+)/`", PAGE, re.M)
ORDER = [*(folder for _, folder in FOLDERS), "cli"]
OF_THE_TOOL = ["model", "check", "repair", "outputs"]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]


def package_of(folder):
    parts = folder.relative_to(ROOT).parts
    return ["valvebench", *(parts[1:] if parts[0] == "valvebench" else parts)]


def folders_imported(file):
    """The package's own files count as `api`."""
    for _, second, *_ in imported_by(file):
        yield second if second in (*ORDER, *PARTS) else "api"


def imported_by(file):
    """Each name of ours, in its parts. `Result` may name the types of the tool's findings."""
    text = file.read_text("utf-8").replace("from .. import __version__", "pass")
    if file == CORE / "methods/result.py":
        text = re.sub(r"if TYPE_CHECKING:\n.*import Check, Replay\n", "", text)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            package = package_of(file.parent)
            base = package[: len(package) - level + 1] if level else []
            base += filter(None, (getattr(node, "module", None) or "").split("."))
            for alias in node.names:
                if (name := [*base, *alias.name.split("."), "", ""])[0] == "valvebench":
                    yield name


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
        files, above = (CORE / folder).rglob("*.py"), FOLDERS[: ORDER.index(folder) + 1]
        allowed = [name for part, name in above if part in ("Core", above[-1][0])]
        allowed = [*ORDER, "api"] if folder == "cli" else allowed
    imported = {file: set(folders_imported(file)) for file in files}
    assert any(imported.values())
    assert not {file: extra for file, names in imported.items() if (extra := names - {*allowed})}


@pytest.mark.parametrize("folder", OF_THE_TOOL)
def test_so_does_each_folder_of_the_tool(folder):
    names = (x for file in (CORE / "design" / folder).glob("*.py") for x in imported_by(file))
    used = {name[2] for name in names if name[1] == "design"}
    assert used <= {*OF_THE_TOOL[: OF_THE_TOOL.index(folder) + 1]}


@pytest.mark.end_to_end
def test_the_benchmark_loads_nothing_of_the_tool(tmp_path):
    """In no process: each refuses the import."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys; sys.modules['valvebench.design'] = None"
    )
    study = "[[problems]]\ninstances = 'nytun_v2_t1'\n[[solvers]]\nmethod = ['search', 'nlp']\n"
    study += (
        "[[solvers]]\nmethod = 'penalty'\nformulation = 'paired'\nrestarts = 0\nprogram = 'bundled'"
    )
    (tmp_path / "s.toml").write_text(study)

    def run(line):
        command = [sys.executable, "-m", "valvebench", *line.split()]
        env = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True).returncode

    assert run("solve net25 --valves 1 --duration 1 --frozen --method pen2 --directions") == 0
    assert run("run s.toml --out out") == run("report out") == run("compare out out") == 0
    assert set(valvebench.load_results(tmp_path / "out").status) == {"solved"}
    assert run("solve net25 --valves 1 --duration 1") != 0


def test_a_checkout_finds_its_parts_without_an_editable_install():
    script = "import valvebench.backends.statuses as x; print(x.__file__)"
    site = next(each for each in sys.path if each.endswith("site-packages"))
    command = [sys.executable, "-Sc", f"import sys; sys.path.append({site!r}); {script}"]
    assert subprocess.check_output(command, cwd=ROOT, text=True).startswith(str(ROOT / "backends"))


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
