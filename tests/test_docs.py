"""Run the docs' samples as written, but for those under a `<!-- slow -->` line."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from valvebench.cli.main import command_line

ROOT = Path(__file__).parents[1]
PAGES = [
    *sorted(ROOT.glob("*.md")),
    *sorted(ROOT.glob("docs/*.md")),
    *ROOT.glob("reports/README.md"),
]
BLOCK = re.compile(r"^(<!-- slow -->\n)?```(sh|python|toml)\n(.*?)^```", re.M | re.S)


def samples(page):
    return [block[1:] for block in BLOCK.findall(page.read_text("utf-8")) if not block[0]]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if samples(page)], ids=name)
@pytest.mark.end_to_end
def test_samples_run(page, model, net25_text, tmp_path, undrawn_in):
    undrawn_in(tmp_path)
    model(net25_text, name="town.inp")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for kind, text in samples(page):
        if kind == "toml":
            model(text, name=re.match(r"# (\S+)", text)[1])
            continue
        command = ["bash", "-ec", text] if kind == "sh" else [sys.executable, "-c", text]
        env = {**os.environ, "PATH": path, "PYTHONPATH": str(tmp_path)}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for file, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not heading or heading in anchors(target), f"{file}#{heading}"


def test_the_reference_names_every_command_and_flag():
    commands = typer.main.get_command(command_line(with_own_flags=False)).commands
    flags = {flag for each in commands.values() for p in each.params for flag in p.opts}
    wanted = {*commands, *(flag for flag in flags if flag.startswith("--"))}
    assert not wanted - set(re.findall(r"[\w-]+", (ROOT / "docs/reference.md").read_text("utf-8")))
