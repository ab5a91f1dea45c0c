import ast
import os
import re
import subprocess
import sys
import tomllib
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pandas as pd
import pytest

import valvebench
from valvebench.analysis.results import choice_columns
from valvebench.design.options import DesignOptions
from valvebench.problem.options import ProblemOptions

ROOT = Path(__file__).parents[1]
CORE = ROOT / "valvebench"
PARTS = ["formulations", "backends"]
PAGE = (ROOT / "docs/architecture.md").read_text("utf-8")
FOLDERS = re.findall(r"^\| (\w+) \| `valvebench/(\w+)/`", PAGE, re.M)
ORDER = [folder for _, folder in FOLDERS]
OF_THE_TOOL = ["model", "check", "repair", "outputs"]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]


def package_of(folder):
    parts = folder.relative_to(ROOT).parts
    return ["valvebench", *(parts[1:] if parts[0] == "valvebench" else parts)]


def folders_imported(file):
    for _, second, *_ in imported_by(file):
        if second != "__version__":
            yield second


def imported_by(file):
    """Each name of ours, in its parts; also where it is imported for a type, or in a function."""
    text = file.read_text("utf-8")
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


@pytest.mark.parametrize("folder", [*ORDER, *PARTS])
def test_a_folder_imports_only_from_those_above_it(folder):
    if folder in PARTS:
        files, allowed = (ROOT / folder).rglob("*.py"), [*ORDER[: ORDER.index("spec") + 1], folder]
    else:
        files, above = (CORE / folder).rglob("*.py"), FOLDERS[: ORDER.index(folder) + 1]
        own = above[-1][0]
        allowed = [name for part, name in above if own == "Both" or part in ("Core", own)]
    imported = {file: set(folders_imported(file)) for file in files}
    assert any(imported.values())
    assert not {file: extra for file, names in imported.items() if (extra := names - {*allowed})}


@pytest.mark.parametrize("folder", OF_THE_TOOL)
def test_so_does_each_folder_of_the_tool(folder):
    names = (x for file in (CORE / "design" / folder).glob("*.py") for x in imported_by(file))
    used = {name[2] for name in names if name[1] == "design"}
    assert used <= {"options", "result", *OF_THE_TOOL[: OF_THE_TOOL.index(folder) + 1]}


def test_no_files_import_each_other():
    files = [file for top in ("valvebench", *PARTS) for file in (ROOT / top).rglob("*.py")]
    # The package's own file only lists names, which it imports when they are asked for.
    modules = {(*package_of(x.parent), x.stem): x for x in files if x != CORE / "__init__.py"}
    modules = {name[:-1] if name[-1] == "__init__" else name: x for name, x in modules.items()}

    def home(name):
        return next((name[:n] for n in range(len(name), 0, -1) if name[:n] in modules), None)

    graph = {own: {home(tuple(x)) for x in imported_by(file)} for own, file in modules.items()}
    assert len(list(TopologicalSorter(graph).static_order())) > 200


@pytest.mark.end_to_end
def test_the_benchmark_runs_nothing_of_the_tool(tmp_path):
    """In no process: each refuses the import."""
    (tmp_path / "sitecustomize.py").write_text(
        "import sys; sys.modules['valvebench.design.model'] = None"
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


def test_a_report_knows_the_design_tools_settings():
    own = DesignOptions.model_fields.keys() - ProblemOptions.model_fields.keys()
    assert own and not choice_columns(pd.DataFrame(columns=list(own)))
