"""Run the docs' samples as written, but for those under a `<!-- slow -->` line."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from docs import reference

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    *ROOT.glob("reports/README.md"),
]
BLOCK = re.compile(r"^(<!-- slow -->\n)?```(sh|python|toml|text)\n(.*?)^```", re.M | re.S)


def samples(page):
    return [block[1:] for block in BLOCK.findall(page.read_text("utf-8")) if not block[0]]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def steady(output):
    """Its lines, less a table's iterations and seconds, which depend on the machine."""
    lines = (re.sub(r" +([\d,]+|-) +\d+\.\d\d$", "", line) for line in output.splitlines())
    return {" ".join(line.split()) for line in lines}


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {*dict(samples(page))} - {"text"}], ids=name
)
@pytest.mark.end_to_end
def test_samples_run(page, model, net25_text, tmp_path, undrawn_in):
    undrawn_in(tmp_path)
    model(net25_text, name="town.inp")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    printed = ""
    for kind, text in samples(page):
        if kind == "text":
            assert not printed or steady(text) <= steady(printed), f"{text}\n{printed}"
            continue
        if file := re.match(r"# (\S+\.(toml|py))\n", text):
            model(text, name=file[1])
            continue
        command = ["bash", "-ec", text] if kind == "sh" else [sys.executable, "-c", text]
        env = {**os.environ, "PATH": path, "PYTHONPATH": str(tmp_path)}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
        printed = done.stdout


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not heading or heading in anchors(target), f"{file}#{heading}"


def test_the_reference_is_that_of_the_code():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run `python docs/reference.py`"


def test_the_manual_is_short():
    pages = {ROOT / "README.md", *ROOT.glob("docs/*.md")}
    written = (each for each in pages if each.stem not in ("api", "reference"))
    assert sum(len(each.read_text("utf-8").split()) for each in written) <= 14_000
