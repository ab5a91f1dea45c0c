"""`released/` has the example plug-in of each release, and a CSV file. Never edit those."""

import os
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from valvebench.aliases import ALIASES, RENAMED

RELEASED = Path(__file__).parent / "released"
DELETED = {"inlet_groups", "Effort", "Moves", "Race", "thinned", "Trails"}
"""Stages inside an earlier `search`. No release exported or documented them, and none has moved."""


@pytest.mark.parametrize("old", ALIASES)
def test_an_old_path_is_the_same_module(old):
    module = import_module(f"valvebench.{old}")
    assert module is import_module(f"valvebench.{ALIASES[old]}")
    assert module.__name__ == module.__spec__.name == f"valvebench.{ALIASES[old]}"


@pytest.mark.parametrize("home", RENAMED)
def test_an_old_name_still_imports(home):
    module = import_module(f"valvebench.{home}")
    assert all(getattr(module, name) is not None for name in RENAMED[home])
    assert not hasattr(module, "NeverThere")


@pytest.mark.parametrize(("release", "passed"), [("b7a3a23", 12), ("0d6a8f6", 13), ("f03f598", 13)])
@pytest.mark.end_to_end
def test_a_releases_plug_in_runs_unchanged(tmp_path, release, passed):
    folder = RELEASED / release
    groups = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]
    (info := tmp_path / "example-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: example\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "".join(f"[{g}]\n{k} = {v}\n" for g, points in groups.items() for k, v in points.items())
    )
    env = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), str(folder)])}
    solve = "solve net25 --valves 1 --duration 1 --method round-once --backend second-try"
    tests = "pytest", "-q", "-p", "no:cacheprovider", str(folder / "test_example.py")
    for arguments, words in (
        (["valvebench", *solve.split()], "solved"),
        (tests, f"{passed} passed"),
    ):
        command = [sys.executable, "-m", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0 and words in done.stdout, done.stdout + done.stderr


def test_names_whose_job_has_moved_still_do_it():
    from valvebench import load_problem
    from valvebench.design.designer import gives_way
    from valvebench.design.settle import from_below
    from valvebench.design.trials import Lab, OutOfTime
    from valvebench.methods.bounds.workers import Workers, open_workers
    from valvebench.networks.simulate import moments
    from valvebench.networks.toolkit import open_project
    from valvebench.problem.control import usual_groups

    problem = load_problem(Path(__file__).parent / "cases" / "plain.inp", 1, frozen=False)
    lab, network = Lab(problem, float("inf"), print), problem.network
    assert from_below(lab, lab.none, 0, True).finish().azp < lab.none.azp - 5
    with pytest.raises(OutOfTime):
        Lab(problem, 0, print)
    assert not gives_way(network) and len(set(usual_groups(network, "day-night"))) == 2
    with open_project(network.inp) as project, open_workers(1, None) as workers:
        assert [time for time, _ in moments(project, range(0, 3600, 1800))] == [0, 1800]
        assert isinstance(workers, Workers)


@pytest.mark.parametrize(
    "folder",
    [x.parent for x in sorted(RELEASED.glob("*/names.txt"))],
    ids=lambda folder: folder.name,
)
def test_every_function_and_class_of_a_release_imports(folder):
    for line in (folder / "names.txt").read_text().splitlines():
        module, *names = line.split()
        kept = [x for x in names if not (x in DELETED and ".methods.search." in module)]
        assert [name for name in kept if not hasattr(import_module(module), name)] == [], module
