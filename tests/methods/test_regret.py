"""The yardstick for `search` must be able to say no."""

from dataclasses import replace

import pytest

from benchmarks import regret
from valvebench import InputError
from valvebench.epanet.toolkit import epyt_folder


@pytest.mark.end_to_end
def test_it_keeps_what_is_better_and_fails_a_loss(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(regret, "COUNTS", range(2, 4))
    paths, file = [next((epyt_folder() / "networks").rglob("Net1.inp"))], tmp_path / "known.csv"
    regret.write_references({}, file)
    with pytest.raises(InputError, match="no reference for Net1"):
        regret.report(paths, file=file)
    regret.find(paths, 1, file)
    assert regret.report(paths, file=file)

    known = regret.read_references(file)
    case = "Net1", regret.LIMITS[0], 3
    known[case] = replace(known[case], azp=known[case].azp - 5)
    regret.write_references(known, file)
    regret.find(paths, 1, file)
    assert not regret.report(paths, file=file)
    assert (
        "1 of 4 cases miss over 5% of the gain (25.0%); the worst misses 7.6%"
        in capsys.readouterr().out
    )
