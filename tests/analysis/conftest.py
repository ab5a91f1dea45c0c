import pytest

import valvebench
from valvebench.networks.library import find_network

NAME = "=1+1<script>alert(1)</script>|[a](b)$x^$水"
STUDY = f"""
name = "<b>bold</b>"
seeds = 2
[[problems]]
network = "@town.inp"
valves = [1, 2, 3]
duration = 1
min_pressure = 30
formulation = "signed"
[[solvers]]
alpha = [1, 10]
hessian = ["exact", "lbfgs"]
options = {{ max_iter = 100 }}
[[solvers]]
factor = [0.01, 0.0001]
[[solvers]]
factor = 0.01
backend = "cyipopt"
[[solvers]]
name = "{NAME}"
method = "search"
[[solvers]]
name = "cut-short"
formulation = "signed"
max_rounds = 1
[[solvers]]
method = "bonmin"
backend = "casadi"
"""


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "@town.inp").write_text(find_network("net25")[0].text, encoding="utf-8")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    valvebench.run(folder / "study.toml", folder / "out")
    return folder / "out"


@pytest.fixture
def rude_name():
    return NAME
