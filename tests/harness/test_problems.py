import re
from pathlib import Path

import pytest

import valvebench
from valvebench.harness.plan import plan_study
from valvebench.harness.study import bundled_studies, load_study

PLAIN = (Path(__file__).parents[1] / "cases/plain.inp").read_text()
STUDY = "[[problems]]\nnetwork = 'models/*.inp'\nvalves = 1\n[[solvers]]\nmethod = 'search'"


@pytest.fixture
def models(tmp_path, model, net25_text):
    (tmp_path / "models").mkdir()
    files = {"a.inp": PLAIN, "B [old].INP": net25_text, "copy.inp": PLAIN, "notes.txt": "no model"}
    for name, text in (files | {"empty.inp": "", "cut.inp": net25_text[:900]}).items():
        model(text, name=f"models/{name}")


def test_a_folder_of_models_runs_and_its_report_names_the_unusable(command, model, models, undrawn):
    status, out, _ = command("run", model(STUDY, name="mine.toml"))
    runs = valvebench.load_results("results/mine").set_index("network")
    assert status == 0 and "2 networks" in out and "Skipped:" in out
    assert set(runs.index[runs.status == "solved"]) == {"models/a.inp", "models/B [old].INP"}
    assert len(runs) == 5 and runs.message["models/copy.inp"].endswith("same model as models/a.inp")
    command("report", "results/mine/results.csv", "--out", "again")
    for folder in ("results/mine", "again"):
        report = Path(folder, "report.md").read_text("utf-8")
        assert "| models/empty.inp |" in report and "the file is empty" in report
        assert not re.search(r"\.inp(:| \|) \S+\.inp[:,]", report), "a reason repeats its file"

    model(PLAIN.replace("[END]", "; mended\n[END]"), name="models/empty.inp")
    assert "2 stored, 1 to do" in command("run", "mine.toml", "--dry-run")[1]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("models/*", "nowhere/*"), "no file matches 'nowhere/*.inp'"),
        (("models/*", "models/e*"), "none of its files can be used; models/empty.inp"),
        (("models/*", "models/empty"), "the file is empty"),
        (("valves = 1", "valves = 'two'"), "valves = 'two'"),
        (("valves = 1", "valves = 1\nheld_out = 'perhaps'"), "held_out"),
        (("[[problems]]", "baseline = 'serch'\n[[problems]]"), "did you mean 'search'"),
    ],
)
def test_bad_input(command, model, models, edit, words):
    status, _, err = command("run", model(STUDY, edit, name="mine.toml"))
    assert status == 2 and words in err


def test_a_file_whose_name_looks_like_a_pattern_is_that_file(model, models):
    study = model(STUDY, ("*.inp", "B [old].INP"), name="mine.toml")
    assert [run.problem.network for run in plan_study(*load_study(study))] == ["models/B [old].INP"]


def test_the_schedule_studies_share_their_halves():
    schedules, hessians = (load_study(bundled_studies()[x])[0] for x in ("schedules", "hessians"))
    tuning, held_out = schedules.problems
    assert schedules.problems == hessians.problems and held_out["held_out"]
    networks = [{name.partition("_")[0] for name in x["instances"]} for x in (tuning, held_out)]
    assert len(networks[0] ^ networks[1]) == 27
    assert {"ky1", "ky11", "ky13", "richmond", "jilin", "micropolis"} < networks[1]
