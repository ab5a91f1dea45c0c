import codecs

import pytest

from valvebench import InputError
from valvebench.harness.plan import plan_study
from valvebench.harness.study import bundled_studies, load_study


def plan(path, **overrides):
    return plan_study(*load_study(path, **overrides))


def keys(path):
    return {run.key for run in plan(path)}


def test_the_grid_is_the_product_within_each_table(study):
    grid = 'method = "penalty"\nalpha = [0.01, 1]\nhessian = ["exact", "lbfgs"]'
    runs = plan(study(('method = "pen2"', grid), ("tol = 1e-7", "tol = [1e-6, 1e-7]")))
    assert len({run.key for run in runs}) == len(runs) == 2 * 2 * (2 * 2 * 2 + 1)


def test_no_solver_always_goes_first(study):
    runs = plan(study(), seeds=10)
    assert len({run.solver for run in runs[::2]}) == 2
    assert [run.task.run.seed for run in runs] == sorted(run.task.run.seed for run in runs)


def test_a_costly_solver_can_take_fewer_seeds(study):
    runs = plan(study(('"pen2"', '"pen2"\nmax_seeds = 1')), seeds=3)
    assert [run.task.run.seed for run in runs if run.solver != "search"] == [0, 0]
    assert len(runs) == 8


def test_keys_follow_content_and_not_order_or_names(study):
    before = keys(study())
    reordered = study(
        ("[1, 2]", "[2, 1]"),
        ("tol = 1e-7, max_iter = 900", "max_iter = 900.0, tol = 0.0000001"),
        ('[[solvers]]\nmethod = "search"', ""),
        ("seeds = 2", 'seeds = [1, 0]\n[[solvers]]\nname = "mine"\nmethod = "search"'),
    )
    assert keys(reordered) == before
    assert len(keys(study(("1e-7", "1e-6"))) & before) == 4
    assert not keys(study(("duration = 1", "duration = 2"))) & before
    assert not keys(study(("seeds = 2", "seeds = 2\ntime_limit = 5"))) & before


def test_keys_follow_the_network_file(study, model, net25_text):
    model(net25_text, name="a.inp")
    model(net25_text, name="b.inp")
    before = keys(study(("net25", "a.inp")))
    assert keys(study(("net25", "b.inp"))) == before
    model(net25_text, ("[OPTIONS]", "[OPTIONS]\nDEMAND MULTIPLIER 0.9"), name="a.inp")
    assert not keys(study(("net25", "a.inp"))) & before


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seds", "'seds'; did you mean 'seeds'"),
        ("valves", "valvs", "table 1: unknown key 'valvs'; did you mean 'valves'"),
        ('method = "search"', 'metod = "search"', "table 2: unknown key 'metod'; did you mean"),
        ('"search"', '"serch"', "did you mean 'search'"),
        ("max_iter", "max_itr", "did you mean 'max_iter'"),
        ("900", '"many"', "max_iter"),
        ("[1, 2]", "[]", "valves is an empty list"),
        ("[1, 2]", "[1, 99]", "cannot place 99 valves"),
        ("[1, 2]", "[1, 2", "line"),
        ('"search"', '"search"\nmax_seeds = 0', "should be a count"),
        ('"pen2"', '"pen2"\nalpha = 3', "method pen2 takes no alpha"),
        ("seeds = 2", "memory_limit = 4", 'did you mean "4GB"'),
        ('"search"', '"search"\nseeds = 3', "move it above the first table"),
        ("duration = 1", 'method = "rel"', "belongs in a [[solvers]] table"),
        ('"net25"', r'"C:\Users\me\town.inp"', "single quotes"),
        ('"net25"', r'"models\town.inp"', "single quotes"),
        ('"net25"', "“net25”", "typographic quotes"),
        ("duration = 1", "duration = 1,5", "decimal comma"),
        (
            "[1, 2]",
            f"1\nmin_pressure = {[*range(10_000)]}\nstep = {[*range(2500)]}",
            "100,000,000 runs",
        ),
        ("900", f"{[*range(10_000)]}, max_soc = {[*range(10_000)]}", "400,000,004 runs"),
        ("seeds = 2", "seeds = 0", "count from 1"),
        ('network = "net25"', "", "network is missing"),
        ('method = "', 'name = "same"\nmethod = "', "two different solvers are named 'same'"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_stops_the_study_before_anything_runs(command, study, tmp_path, old, new, message):
    status, out, err = command("run", study((old, new)))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err and "study.toml" in err
    assert not (tmp_path / "results").exists()


def test_dry_run_lists_skips_with_their_reason(command, study, tmp_path):
    path = study(('"search"', '"bonmin"\nbackend = ["casadi", "bonmin"]'))
    status, out, _ = command("run", path, "--dry-run")
    assert (status, out.count("needs integer variables")) == (0, 4)
    assert "12 runs, 4 skipped" in out
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_study_saved_on_windows(study, encoding):
    path = study()
    before = keys(path)
    path.write_bytes(
        codecs.encode(("# réseau\n" + path.read_text()).replace("\n", "\r\n"), encoding)
    )
    assert keys(path) == before


@pytest.mark.parametrize("name", bundled_studies())
@pytest.mark.end_to_end
def test_bundled_studies_plan_with_nothing_skipped(name):
    runs = plan(name, seeds=1)
    assert runs and not any(run.skip for run in runs)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"a = {'[' * 5000}{']' * 5000}", "nested over"),
        (f"[{'a.' * 3000}a]", "nested over"),
        (f"name = 'x'\nseeds = {'9' * 5000}", "line 2 has a number with too many digits"),
        (f"time_limit = 0x{'f' * 5000}", "time_limit has a number with too many digits"),
    ],
    ids=["lists", "tables", "decimal", "hexadecimal"],
)
def test_toml_that_python_cannot_hold_is_refused(command, model, text, words):
    status, _, err = command("run", model(text, name="s.toml"))
    assert status == 2 and words in err


def test_a_solver_can_have_a_shorter_time_limit(study):
    def limits(value, **overrides):
        path = study(('method = "search"', f'method = "search"\nmax_seconds = {value}'))
        runs = plan(path, **overrides)
        return {(run.task.solver.method, run.task.run.time_limit) for run in runs}

    assert limits(20) == {("pen2", 600), ("search", 20)}
    assert limits(20, time_limit=5) == {("pen2", 5), ("search", 5)}
    with pytest.raises(InputError, match=r"table 2.*max_seconds takes a number"):
        limits("[1, 2]")


def test_a_study_keeps_search_on_one_thread(command, study):
    status, _, err = command("run", study(('method = "search"', 'method = "search"\njobs = 2')))
    assert status == 2 and "one thread" in err
