"""Put a valve with no loss into pipes of a model. Nothing has changed, so `check` must pass it."""

import random
import re
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import valvebench
from valvebench.design.model.edits import Edits
from valvebench.epanet.inp_file import quoted
from valvebench.networks.library import find_network

from .holds import inp_files


def with_idle_valve(path: Path, seed: int) -> tuple[str, bytes]:
    """A pipe that is drawn at random, and the model with a TCV of setting 0 at that pipe's end."""
    inp = find_network(path)[0]
    ground = {row[0]: [*row, "0"][1] for _, row in inp.rows("JUNCTIONS")}
    pipes = [(line, row) for line, row in inp.rows("PIPES") if row[2] in ground and row[4:]]
    line, (pipe, _, end, _, diameter, *_) = random.Random(seed).choice(pipes)
    (edits := Edits(inp)).replace_word(line, 2, "IDLE_IN")
    edits.add("JUNCTIONS", f"IDLE_IN {ground[end]} 0")
    edits.add("VALVES", f"IDLE IDLE_IN {quoted(end)} {diameter} TCV 0 0")
    return pipe, edits.result().to_bytes()


def check_unchanged(paths: list[Path], pipes: int) -> bool:
    """Print each failure, and return whether there is none."""
    verdicts: Counter[str] = Counter()
    for path in inp_files(paths):
        with TemporaryDirectory() as folder:
            try:
                for seed in range(pipes):
                    pipe, text = with_idle_valve(path, seed)
                    (design := Path(folder, "design.inp")).write_bytes(text)
                    result = valvebench.check_design(path, design)
                    noisy = any("own error" in each for each in result.warnings)
                    verdict = (
                        "holds" + ", solved accurately" * noisy if result.verified else "FAILS"
                    )
                    verdicts[verdict] += 1
                    if verdict != "holds":
                        print(f"{path.stem}, pipe {pipe}: {verdict} {result.message}", flush=True)
            except (valvebench.InputError, IndexError) as error:
                verdicts["models that do not run"] += 1
                print(f"{path.stem} does not run: {re.sub(r'^.*?inp:? ', '', str(error))[:150]}")
    print(", ".join(f"{number} {verdict}" for verdict, number in verdicts.most_common()))
    return not verdicts["FAILS"]
