import json
import subprocess
import time

import valvebench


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
    path = study(("net25", "town.inp"), ("seeds = 2", "seeds = 15"))
    assert launcher.run("run", path, "--out", "local")[0] == 0
    process = launcher.start("run", path, "--out", "remote", "--scheduler", address)
    launcher.await_a_result(process)
    network.unlink()  # the workers must not need the file
    workers[0].kill()
    _, err = process.communicate(timeout=300)
    assert process.returncode == 0, err

    local, remote = (valvebench.load_results(tmp_path / name) for name in ("local", "remote"))
    assert len(remote) == 60 and remote.verified.any()
    assert remote[["key", "status", "azp"]].equals(local[["key", "status", "azp"]])
    assert max(about["jobs"] for about in remote.provenance) == 2
