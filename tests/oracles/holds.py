"""Place valves in EPANET files as a user would, and have `judge` rule on each export."""

import json
import re
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from . import judge, lasting, simulation
from .other_days import Margins

HOLDS, NO_VALVE, FALSE_PASS = "holds", "no valve helps", "FALSE PASS"
_HEADER = (
    "Network | Links | Horizon | AZP without | with | Valves | Seconds | EPANET runs | Verdict"
)
_NONE = Margins()
_CHANGES = [({"no_demand_pressure": -1000}, True), ({"control": "fixed"}, False)]
"""Each with whether it makes the problem looser."""
_CLEARLY, _MOST_WORSE = 0.1, 2
"""The target: the looser problem is worse by over these metres on at most so many models."""


def inp_files(paths: list[Path]) -> Iterator[Path]:
    for path in paths:
        yield from sorted(path.rglob("*.inp")) if path.is_dir() else [path]


def _row(
    path: Path, flags: list[str], margins: Margins, folder: Path, **limits: float
) -> tuple[list[str], str, str]:
    """The figures, the verdict and its details."""
    out, began = folder / "out.inp", time.perf_counter()
    command = [sys.executable, "-m", "valvebench", "solve", path, "--export", out, "--json", *flags]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    seconds = time.perf_counter() - began
    said = done.stderr.strip().rpartition("\n")[2].replace(f"error: {path}", "").lstrip(":, ")
    try:
        base = judge.without_valves(path)
    except Exception:
        return [""] * 7, "EPANET cannot run it", said
    if base.reached < base.horizon:
        if done.returncode:
            return [""] * 7, "EPANET cannot run it", said
        base = simulation.simulate(path, base.reached)
    if done.returncode == 2:
        return [""] * 7, "refused", said
    result = json.loads(done.stdout)
    if done.returncode:
        return [""] * 7, "no design", result["message"]
    if any("own error" in each for each in result["warnings"]):
        # The export is solved more accurately than the model, so the judge's two runs both are.
        lines = b"[OPTIONS]\nACCURACY 0.00001\nTRIALS 500\n[END]"
        text = re.sub(rb"(?i)\[END\].*|\Z", lines, path.read_bytes(), count=1, flags=re.DOTALL)
        (path := folder / "accurate.inp").write_bytes(text)
        base = simulation.simulate(path, base.horizon)
    run = simulation.simulate(out, base.horizon)
    before, after = judge.azp(base, base), judge.azp(run, base)
    runs = seconds / simulation.epanet_seconds(path, base.horizon)
    figures = [
        f"{result['links']:,}",
        f"{base.horizon / 3600:.3g} h",
        f"{before:.2f}",
        f"{after:.2f}",
    ]
    figures += [str(len(result["valves"])), f"{seconds:.1f}", f"{runs:,.0f}"]
    if broken := judge.broken_rules(run, base, **limits) | margins.broken_rules(path, out):
        return figures, FALSE_PASS, "; ".join(f"{rule}: {where}" for rule, where in broken.items())
    if result["valves"] and (faults := lasting.faults(path, out)):
        return figures, FALSE_PASS, "; ".join(faults[:3])
    if after > before - 1e-3:
        if pipe := not margins.flags and judge.a_valve_that_helps(path, base):
            return figures, "missed", f"a valve on pipe {pipe} holds and helps"
        return figures, NO_VALVE, result["message"]
    return figures, HOLDS, "" if result["status"] == "solved" else result["status"]


def judge_files(
    paths: list[Path], valves: int, time_limit: float, margins: Margins = _NONE
) -> bool:
    """Print a Markdown table, and return whether every design that exits 0 holds."""
    if find_spec("epanet") is None:
        sys.exit("the judge needs its own EPANET: pip install owa-epanet")
    flags = ["--valves", str(valves), "--no-demand-pressure", "0", "--time-limit", str(time_limit)]
    print(f"| {_HEADER} |\n|---|{'--:|' * 7}---|")
    verdicts: Counter[str] = Counter()
    for path in inp_files(paths):
        with TemporaryDirectory() as folder:
            figures, verdict, details = _row(path, flags + margins.flags, margins, Path(folder))
        verdicts[verdict] += 1
        cells = [path.stem, *figures, f"{verdict}: {details}" if details else verdict]
        print(f"| {' | '.join(cell.replace('|', '/') for cell in cells)} |", flush=True)
    print("\n" + ", ".join(f"{number} {verdict}" for verdict, number in verdicts.most_common()))
    return not verdicts[FALSE_PASS]


def compare_freedoms(paths: list[Path], valves: int, time_limit: float) -> bool:
    """Solve each file as `judge_files` does, and then with each one change of `_CHANGES`.

    Prints a Markdown table of the judge's AZPs. Returns whether all hold, and whether the looser
    problem is clearly worse on few enough models.
    """
    usual = {"valves": valves, "no_demand_pressure": 0, "time_limit": time_limit}
    changes = [*_CHANGES, ({"valves": valves - 1}, False)]
    names = (" ".join(_flags(change)) for change, _ in changes)
    print(f"| Network | As usual | {' | '.join(names)} |\n|---|{'--:|' * (1 + len(changes))}")
    verdicts, worse = Counter[str](), set[str]()

    def solve(path: Path, change: dict) -> list[str]:
        limits = {key: value for key, value in change.items() if key.endswith("pressure")}
        with TemporaryDirectory() as folder:
            figures, verdict, details = _row(
                path, _flags(usual | change), _NONE, Path(folder), **limits
            )
        verdicts[verdict] += 1
        if verdict == FALSE_PASS:
            print(f"{FALSE_PASS} on {path.stem} with {change}: {details}")
        return figures

    for path in inp_files(paths):
        _, horizon, _, azp, *_ = solve(path, {})
        cells = [azp]
        for change, looser in changes if azp else []:
            # A snapshot has one setting under any control.
            other = azp if "control" in change and horizon == "0 h" else solve(path, change)[3]
            loss = (float(other or "inf") - float(azp)) * (1 if looser else -1)
            worse |= {path.stem} if round(loss, 2) > _CLEARLY else set()
            cells.append(f"{other} (worse)" if round(loss, 2) > _CLEARLY else other)
        print(f"| {path.stem} | {' | '.join(cells)} |", flush=True)
    print(f"\nThe looser problem is over {_CLEARLY} m worse on {len(worse)}: {sorted(worse)}")
    print(", ".join(f"{number} {verdict}" for verdict, number in verdicts.most_common()))
    return len(worse) <= _MOST_WORSE and not verdicts[FALSE_PASS]


def _flags(settings: dict) -> list[str]:
    return [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()]
