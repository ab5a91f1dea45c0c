import doctest
import inspect
import re
from pathlib import Path

import pytest

import valvebench
from docs import api
from valvebench.methods.rounds import Rounds
from valvebench.methods.run import Run
from valvebench.solving.resolve import resolve

ROOT = Path(__file__).parents[1]
FUNCTIONS = {path: x for path, x in api.public().items() if inspect.isfunction(x)}
STUDY = """
[[problems]]
instances = "nytun_v2_t1"
[[solvers]]
method = "search"
[tune]
minimise = "gap"
holdout_seeds = 1
[tune.space]
effort = [1]
"""


def test_the_page_is_that_of_the_docstrings():
    assert api.PAGE.read_text("utf-8") == api.page(), "run `python docs/api.py`"


@pytest.mark.parametrize("path", FUNCTIONS)
def test_a_function_explains_each_parameter_and_has_an_example(path):
    text, signature = inspect.getdoc(FUNCTIONS[path]), inspect.signature(FUNCTIONS[path])
    explained = re.findall(r"^    \**(\w+): ", text.partition("\nRaises:")[0], re.M)
    assert explained == list(signature.parameters) and ">>> " in text
    assert ("\nReturns:" in text) == (signature.return_annotation is not None)


@pytest.mark.end_to_end
@pytest.mark.xdist_group("examples")
@pytest.mark.parametrize("path", FUNCTIONS)
def test_its_example_runs(path, tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(STUDY)
    task = resolve("nytun_v2_t1", {"method": "penalty", "formulation": "paired"})
    given = {"valvebench": valvebench, "Rounds": Rounds, "run": Run(task.build(), task.solver)}
    names = FUNCTIONS[path].__globals__ | given
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[path].__doc__, names, path, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_every_name_in_the_docs_and_examples_is_on_the_page():
    files = [*ROOT.glob("docs/*.md"), ROOT / "README.md", *ROOT.glob("examples/*/*.py")]
    text = "".join(each.read_text("utf-8") for each in files)
    imports = re.findall(r"^from (valvebench\S*) import (.+)", text, re.M)
    named = {f"{module}.{name}" for module, names in imports for name in names.split(", ")}
    assert named and not named - {*api.public(), "valvebench.spec.spec.ProblemSpec"}


def test_this_version_is_named_everywhere(command):
    version = valvebench.__version__
    assert command("--version")[1] == f"valvebench {version}\n"
    assert valvebench.solve("nytun_v2_t1").provenance["valvebench"] == version
    assert f"version: {version}" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {version}" in (ROOT / "CHANGELOG.md").read_text("utf-8")
