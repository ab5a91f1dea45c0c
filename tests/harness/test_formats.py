"""Stores and study files that a release wrote must open for good. Never regenerate them."""

import shutil
from pathlib import Path

import pytest

import valvebench
from valvebench.api.studies import subject_of
from valvebench.harness.plan import plan_study
from valvebench.harness.store import open_store
from valvebench.harness.study import load_study
from valvebench.harness.tuning.plan import plan_tuning

STUDIES = sorted(Path(__file__).parents[1].glob("released/*/*.toml"))


@pytest.mark.parametrize(
    "folder", ["format1", "format1-0d6a8f6", "format1-f03f598", "format1-bf66ac3"]
)
@pytest.mark.end_to_end
def test_a_releases_store_opens_whole(command, tmp_path, folder):
    old = shutil.copytree(Path(__file__).parent / folder, tmp_path / "old")
    runs = valvebench.load_results(old)
    assert runs.status.value_counts().to_dict() == {"solved": 4, "skipped": 2}
    with open_store(old) as store:
        assert store.solution(runs[runs.verified].key.iloc[0])["head"].shape == (2, 22)
    assert command("report", old)[0] == 0
    assert "| 2/2 |" in (old / "report.md").read_text("utf-8")

    assert command("run", old / "study.toml", "--out", "new")[0] == 0
    found = valvebench.compare(old, "new")
    assert found.unpaired.empty and len(found.changes) == 2 and all(found.commits)


@pytest.mark.end_to_end
@pytest.mark.parametrize("path", STUDIES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_releases_study_file_plans_with_nothing_skipped(path):
    study, _ = load_study(path, seeds=1)
    runs = plan_study(study, path, subject_of())
    assert runs and not {run.skip for run in runs} - {""}
    assert not study.tune or plan_tuning(study, path, subject=subject_of()).holdout
