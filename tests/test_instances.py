import csv
import hashlib
import json
import re
from pathlib import Path

import pyscipopt
import pytest

import valvebench
from valvebench.analysis.best_known import best_known_for
from valvebench.harness.plan import plan_study
from valvebench.harness.study import load_study
from valvebench.networks import instances as library
from valvebench.networks.instances import instances, select
from valvebench.networks.library import CASES, find_network
from valvebench.spec.sol_file import read_ampl

NAME = "net25_v2_t3_quad"
SHA256 = {
    "v1": "bcbfdd15a013b46c7f1d1f61ffa53720665a1ca56a58aca8aafef256503f9bf1",
    "v2": "4ccc7e56aa7c7555f58b1b787ea55a00db40d9822060b0d1800f47a3d708657b",
    "v3": "9e268d8dd7e898b644c9d8e56fe32c6e208225c3d9d8dd2625d8982c4b00ef41",
}


@pytest.mark.parametrize("version", library.SETS)
def test_a_released_set_never_changes(version):
    text = (Path(library.__file__).parent / "data" / f"{version}.toml").read_text("utf-8")
    assert hashlib.sha256(text.encode()).hexdigest() == SHA256[version]


def test_v2_has_all_of_v1_and_many_valves():
    assert select("v2")[:61] == select("v1") and len(select("v2")) == 77
    assert [len(select(f"v2/{tag}")) for tag in library.TAGS] == [41, 27, 9]
    assert {10, 20, 50, 100, 250} < {each.valves for each in select("v2")}


def test_v3_has_each_real_network_at_its_peak_and_over_a_day():
    assert select("v3")[:77] == select("v2")
    assert {each.network for each in select("*_v[235]_t1*")} >= set(CASES)
    day, peak = (valvebench.load_problem(x).network for x in ("ky4_v3_t24", "ky4_v3_t1_peak"))
    demand = day.demand.sum(axis=1)
    assert day.n_steps == 24 and peak.demand.sum() == pytest.approx(demand.max())
    assert demand.max() > 5 * valvebench.load_problem("ky4_v3_t1").network.demand.sum()


def test_an_instance_states_its_licence(command):
    for name, licence in (("ky11", "CC BY-NC 4.0"), ("l-town", "CC BY 4.0"), ("net3", "not known")):
        assert licence in command("instances", "list", f"{name}_v3_t1_peak")[1]


def test_every_instance_has_its_model_and_a_best_known_design():
    for each in {x.network: x for x in instances().values()}.values():
        assert find_network(each.name)[0].name == each.network
    assert all(len(best_known_for(x).placement) == x.valves for x in select("v3"))
    assert sum(len(select(f"v1/{tag}")) for tag in library.TAGS) == len(select("v1")) == 61


def test_the_sizes_are_true():
    for each in (*select("v2/small"), *select("*_v3_t1_peak")):
        spec = valvebench.build_spec(valvebench.load_problem(each.name))
        sizes = spec.n_variables, spec.binary.sum(), spec.n_constraints
        assert sizes == (each.variables, each.binaries, each.constraints)


def test_another_model_under_the_same_name_is_refused(monkeypatch):
    monkeypatch.setattr("valvebench.networks.generator.generate", lambda *_: "[JUNCTIONS]")
    with pytest.raises(valvebench.InputError, match="is not the model that instance"):
        valvebench.load_problem("generated-30_v2_t4")


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    valvebench.export_instances(NAME, folder := tmp_path_factory.mktemp("export"))
    return folder


def test_an_export_repeats_and_has_its_checksums(command, exported):
    assert command("instances", "export", NAME, "new/again")[0] == 0
    files = {path.name: path.read_bytes() for path in Path("new/again").iterdir()}
    assert files == {path.name: path.read_bytes() for path in exported.iterdir()}
    (row,) = csv.DictReader(files.pop("instances.csv").decode().splitlines())
    del files["v1.solu"], files[".valvebench-outputs"]
    sums = {value for key, value in row.items() if key.startswith("sha256")}
    assert sums == {hashlib.sha256(content).hexdigest() for content in files.values()}


def test_scip_finds_the_solu_value_at_the_best_known_point(exported):
    values = dict(line.split()[::2] for line in (exported / "v1.solu").read_text().splitlines())
    names = (exported / f"{NAME}.col").read_text().split()
    numbers = (exported / f"{NAME}.sol").read_text().splitlines()[-len(names) - 1 : -1]
    point = dict(zip(names, map(float, numbers), strict=True))
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(exported / f"{NAME}.nl"))
    model.setParam("numerics/feastol", 1e-4)
    solution = model.createSol()
    for variable in model.getVars():
        solution[variable] = point[variable.name]
    assert model.checkSol(solution, original=True)
    assert model.getSolObjVal(solution) == pytest.approx(float(values["=best="]), abs=1e-5)
    assert float(values["=bestdual="]) < float(values["=best="])


@pytest.mark.parametrize("kind", ["pen", "rel"])
def test_a_subproblem_is_smooth_and_solves_from_its_start(exported, tmp_path, kind):
    from valvebench.backends.ampl_driver import main, read_nl

    (path := tmp_path / "round.nl").write_bytes((exported / f"{NAME}_{kind}.nl").read_bytes())
    assert not any(read_nl(path)[0].discrete)
    main(["ipopt", str(path), "-AMPL", "print_level=0"])
    sol = read_ampl(path.with_suffix(".sol").read_text())
    names = (exported / f"{NAME}_{kind}.col").read_text().split()
    z = sol.x[[name.startswith("valve[") for name in names]]
    assert sol.code == 0 and z.sum() == pytest.approx(2) and z @ (1 - z) < 1 + 1e-5


def test_verify_says_when_an_answer_beats_the_best_known(command, exported, monkeypatch):
    status, out, _ = command("verify", NAME, exported / f"{NAME}.sol")
    assert status == 0 and "the best known AZP is 32.48" in out and "beats" not in out
    real = valvebench.api.round_trip.best_known_by_key
    worse = lambda names: {key: azp + 0.1 for key, azp in real(names).items()}  # noqa: E731
    monkeypatch.setattr("valvebench.api.round_trip.best_known_by_key", worse)
    assert re.search(
        r"beats .* by 0\.(100|099)", command("verify", NAME, exported / f"{NAME}.sol")[1]
    )


def test_solve_and_studies_take_instances(command, model):
    result = json.loads(command("solve", NAME, "--json")[1])
    assert result["check"] is None and result["azp"] == pytest.approx(32.4846, abs=1e-3)
    text = "[[problems]]\ninstances = 'v1/small'\n[[solvers]]\nmethod = 'search'"
    runs = plan_study(*load_study(model(text, name="s.toml")))
    assert [run.problem.label for run in runs] == [each.name for each in select("v1/small")]
    assert runs[0].problem.key == best_known_for(select("v1/small")[0]).problem_key
    assert NAME in command("instances", "list", "v1/small")[1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("solve", NAME, "--valves", 3), "is a fixed problem; for another valves"),
        (("solve", "net25_v2_t4_quad"), "did you mean"),
        (("solve", "net25"), "say how many valves"),
        (("instances", "list", "v1/tiny"), "v1/small"),
        (("instances", "export", NAME, "."), "instances.csv is not from valvebench"),
    ],
)
def test_bad_input(command, model, arguments, words):
    model("my own list", name="instances.csv")
    status, _, err = command(*arguments)
    assert status == 2 and words in err
