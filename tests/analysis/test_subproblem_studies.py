import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import valvebench
from valvebench.analysis.compare import Thresholds, compare_frames
from valvebench.analysis.latex import to_latex
from valvebench.analysis.results import to_csv
from valvebench.harness.plan import plan_study
from valvebench.harness.study import load_study
from valvebench.pages.document import Table

pytestmark = pytest.mark.xdist_group("subproblems")
STUDY = """
[[problems]]
instances = "nytun_v3_t1"
[[solvers]]
name = "good"
subproblem = ["penalty", "late", "settings"]
[[solvers]]
name = "careless"
subproblem = ["penalty", "late", "settings"]
options = { tol = 1e9, constr_viol_tol = 1e9, dual_inf_tol = 1e9, compl_inf_tol = 1e9 }
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    root = tmp_path_factory.mktemp("subproblems")
    (root / "study.toml").write_text(STUDY)
    valvebench.run(root / "study.toml", root / "out")
    return root / "out"


@pytest.mark.end_to_end
def test_the_report_judges_the_solvers_and_says_what_each_was_asked(stored):
    text = (stored / "report.md").read_text("utf-8")
    assert "**good leads on these problems.** It solves 3 of 3 runs" in text
    assert "careless falsely claimed success in 3" in text
    assert "not asked for the same accuracy" in text and "tol=1e+09" in text
    assert all((stored / f"figures/{x}.png").is_file() for x in ("profiles", "tradeoff"))
    good = valvebench.load_results(stored).query("solver == 'good'").set_index("problem")
    assert good.azp.isna().all() and good.gap["nytun_v3_t1, late"] == pytest.approx(3.97, abs=0.01)


def test_it_resumes_and_is_drawn_again_from_its_csv(command, stored, undrawn):
    assert (
        "6 stored, 0 to do"
        in command("run", stored.parent / "study.toml", "--out", stored, "--dry-run")[1]
    )
    status, out, _ = command("report", stored / "results.csv", "--out", "again", "--paver", "t.trc")
    assert status == 0 and re.search(r"careless +0/3 +100", out) and len(out.splitlines()) < 20
    assert "good leads on these problems." in Path("again/report.md").read_text("utf-8")
    assert "nytun_v3_t1_settings,good,0,0,2,1,40.47" in Path("t.trc").read_text()


@pytest.mark.end_to_end
def test_designs_and_subproblems_share_a_study(command, model, undrawn):
    text = "[[problems]]\ninstances = 'nytun_v2_t1'\n[[solvers]]\nmethod = ['search', 'nlp']"
    status, out, _ = command("run", model(text, name="both.toml"))
    assert status == 0 and "unsolved %" in out and "missed gain %" in out
    report = Path("results/both/report.md").read_text("utf-8")
    assert "**Use search.**" in report and "## Solvers, on subproblems" in report


def test_a_subproblem_is_the_same_problem_wherever_it_is_named(model):
    def plan(problem, solver):
        text = f"[[problems]]\ninstances = 'nytun_v2_t1'\n{problem}\n[[solvers]]\n{solver}"
        return plan_study(*load_study(model(text, name="s.toml")))

    kinds = "subproblem = ['late', 'penalty']"
    first, second = plan(kinds, "method = 'nlp'"), plan("", kinds)
    cells = [{(x.key, x.problem.label, x.solver) for x in each} for each in (first, second)]
    assert cells[0] == cells[1] and len({x.problem.key for x in first}) == 2
    assert all("no subproblem" in run.skip for run in plan(kinds, "method = 'search'"))


@pytest.mark.end_to_end
def test_tuning_takes_subproblems(model, tmp_path, undrawn):
    text = """[[problems]]\ninstances = ['nytun_v2_t1', 'nytun_v3_t1']\nsubproblem = 'settings'
    [[solvers]]\noptions = { mu_init = 100, mu_allow_fast_monotone_decrease = 'no' }
    [tune]\nminimise = 'iterations'\nholdout_seeds = 2\n[tune.space.options]\nmu_init = [1e-4]"""
    tuned = valvebench.tune(model(text, name="t.toml"), tmp_path / "out", trials=1)
    assert tuned.base_passed and tuned.winner and tuned.gains[0].speed_up > 1.1


@pytest.mark.end_to_end
def test_tuning_times_a_subproblem_inside_the_solver(model, tmp_path, undrawn):
    text = """[[problems]]\ninstances = 'nytun_v2_t1'\nsubproblem = 'settings'\n[[solvers]]
    method = 'nlp'\n[tune]\nholdout_seeds = 1\n[tune.space.options]\nmu_init = [0.05]"""
    trials, path = [], model(text, name="t.toml")
    valvebench.tune(path, tmp_path / "out", trials=1, on_trial=trials.append)
    (base,) = valvebench.run(path, tmp_path / "out").query("seed == 0").itertuples()
    assert trials[0].costs == [base.seconds_solve]


@pytest.fixture
def draw(stored):
    """Runs whose iterations are steady, scattered or split in two, and of which a few fail."""
    run = valvebench.load_results(stored).query("solver == 'good'").iloc[[0]]

    def make(chance, problems=12, seeds=range(5), factor=1.0):
        cells = pd.MultiIndex.from_product([range(problems), seeds]).to_frame().to_numpy()
        kind, size = cells[:, 0] % 3, len(cells)
        noise = np.choose(kind, [0, chance.normal(0, 0.3, size), 2 * (chance.random(size) < 0.3)])
        return pd.concat([run] * size, ignore_index=True).assign(
            problem_key=cells[:, 0].astype(str),
            problem=[f"p{each}" for each in cells[:, 0]],
            seed=cells[:, 1],
            iterations=(50 * factor * np.exp(noise)).round(),
            status=np.where((kind == 2) & (chance.random(size) < 0.2), "failed", "solved"),
            claimed=False,
            kkt_objective_per_step=30 + noise.round(),
            seconds_solve=np.exp(noise),
        )

    return make


def regressions(base, new):
    return " ".join(compare_frames(base, new, Thresholds()).changes[0].regressions)


@pytest.mark.end_to_end
def test_rounding_is_no_regression_and_a_fifth_more_iterations_is(draw):
    chance = np.random.default_rng(0)
    same = [regressions(draw(chance), draw(chance, seeds=range(5, 10))) for _ in range(20)]
    assert sum(map(bool, same)) <= 1
    for seeds, problems in (([0], 45), (range(5), 12)):
        base, new = (draw(chance, problems, seeds, factor) for factor in (1, 1.2))
        assert "more iterations overall" in regressions(base, new)


def test_five_seeds_single_out_one_problem(draw):
    base = draw(np.random.default_rng(0))
    own = base.problem == "p3"
    slow = base.assign(iterations=base.iterations.mask(own, 100))
    assert regressions(base, slow) == "takes 98% more iterations on p3"
    assert "fewer of its runs on p3" in regressions(
        base, base.assign(status=base.status.mask(own, "failed"))
    )
    assert "100 percentage points" in regressions(base[:1], base[:1].assign(status="time_limit"))
    other = compare_frames(base, base.assign(kkt_checksum="other"), Thresholds())
    assert "not given the same bytes" in other.warnings[0]


def test_history_marks_only_what_permutations_do_not_explain(draw, tmp_path):
    chance = np.random.default_rng(1)
    for place, factor in enumerate((1, 1, 0.7)):
        runs = draw(chance, factor=factor).assign(label=f"v{place}", seconds_solve=1.0)
        (tmp_path / f"{place}.csv").write_text(to_csv(runs), "utf-8")
    shifts = valvebench.history(sorted(tmp_path.glob("*.csv"))).shifts
    assert {(x.label, x.measure, x.worse) for x in shifts} == {("v2", "iterations", False)}
    assert "all subproblems" in {each.problem for each in shifts}


def test_a_latex_table_is_cut_to_fit_a_page():
    header = ["Solver", *(f"A long heading {k}" for k in range(14))]
    rows = [[f"solver {k} with a long list of settings", *["1234.567"] * 14] for k in range(60)]
    text = to_latex(Table.of(header, rows))
    assert text.count("1234.567") == 60 * 14
    for part in text.split(r"\toprule")[1:]:
        lines = part.split(r"\midrule")[1].splitlines()
        assert max(line.count("1234.567") for line in lines) <= 6 and len(lines) < 35
