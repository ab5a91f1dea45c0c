import json
import subprocess
import time
from types import SimpleNamespace

import pytest

import valvebench
from valvebench.harness import executors
from valvebench.harness.plan import plan_study
from valvebench.harness.study import load_study
from valvebench.methods.result import FrozenResult


@pytest.mark.end_to_end
def test_a_cluster_that_loses_a_worker_gives_the_local_answers(
    launcher, study, model, net25_text, tmp_path
):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    common, about = ["--host", "127.0.0.1", "--no-dashboard"], tmp_path / "scheduler.json"
    common += ["--dashboard-address", "127.0.0.1:0"]
    launcher.start(
        "scheduler", *common, "--port", 0, "--scheduler-file", about, module="dask", **quiet
    )
    for _ in range(600):
        if about.exists() and about.read_text().endswith("}"):
            break
        time.sleep(0.1)
    address = json.loads(about.read_text())["address"]
    workers = [
        launcher.start(
            "worker", address, *common, "--nthreads", 1, "--no-nanny", module="dask", **quiet
        )
        for _ in range(2)
    ]

    network = model(net25_text, name="town.inp")
    path = study(("net25", "town.inp"), ("seeds = 2", "seeds = 5"))
    assert launcher.run("run", path, "--out", "local")[0] == 0
    process = launcher.start("run", path, "--out", "remote", "--scheduler", address)
    launcher.await_a_result(process)
    network.unlink()  # the workers must not need the file
    workers[0].kill()
    _, err = process.communicate(timeout=300)
    assert process.returncode == 0, err

    local, remote = (valvebench.load_results(tmp_path / name) for name in ("local", "remote"))
    assert len(remote) == 20 and remote.verified.any()
    assert remote[["key", "status", "azp"]].equals(local[["key", "status", "azp"]])
    assert max(about["jobs"] for about in remote.provenance) == 2


@pytest.mark.parametrize("losses", [2, 3])
def test_a_lost_worker_is_tried_again_and_never_called_a_crash(monkeypatch, tmp_path, losses):
    from distributed import KilledWorker, LocalCluster

    def lossy(*_):
        (tmp_path / str(tries := len(list(tmp_path.iterdir())) + 1)).touch()
        if tries == 1:
            return FrozenResult("crashed", signal=9)
        if tries <= losses:
            raise KilledWorker("run", SimpleNamespace(address="gone"), 3)
        return FrozenResult("solved")

    monkeypatch.setattr(executors, "_run_remotely", lossy)
    tasks = {"key": plan_study(*load_study("quick"))[0]}
    with (
        LocalCluster(
            n_workers=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as local,
        executors.cluster(local.scheduler_address) as executor,
    ):
        if losses == 2:
            assert dict(executor.results(tasks))["key"].status == "solved"
        else:
            with pytest.raises(valvebench.InputError, match="is not stored"):
                dict(executor.results(tasks))
