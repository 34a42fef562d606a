"""Every example in the docs runs.

Within a page the blocks run in order, in one folder: `python` and `sh` blocks are executed, but one
whose first line is `# NAME.py` or `# NAME.yaml` is saved under that name. Every `yaml` block is
checked as a config, and every `snakemake` block gets a dry run. `console` blocks need a cluster or
an installation, and the tests of those run the same commands.
"""

import os
import re
import sys
from pathlib import Path

import pytest

from spherehu.sweep.plan.config import read_config
from spherehu.sweep.run.study import Study
from tests.runs import ROOT, run

PAGES = [ROOT / "README.md", ROOT / "config" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|yaml|snakemake)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE = re.compile(r"# (\S+\.(?:py|yaml))\n")


def name(page):
    return page.relative_to(ROOT).as_posix()


def case(page):
    runs_studies = page.name in ("tutorial.md", "sweeps.md")
    return pytest.param(page, marks=[pytest.mark.slow] if runs_studies else [])


@pytest.mark.parametrize(
    "page", [case(page) for page in PAGES if BLOCK.search(page.read_text())], ids=name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = run_examples(name(page), page.read_text(), tmp_path)
    if page.name == "tutorial.md":
        check_the_transition(results["discs"])


def check_the_transition(discs):
    """A is that of independent points far below it, and least where activity sets in."""
    assert abs(discs.A - 1).sel(phi=0.1) < 5 * discs.A_err.sel(phi=0.1)
    assert discs.active.sel(phi=0.25) == 0
    assert discs.active.sel(phi=0.4) > 0.4
    low = discs.structure_factor.sel(ell=[1, 2, 3]).mean("ell")
    for trace in (discs.A, low):
        assert trace.idxmin() in (0.325, 0.35)
        assert trace.min() < 0.25


def run_examples(title, text, tmp_path):
    namespace, path = {}, f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in BLOCK.findall(text):
        file = tmp_path / (match[1] if (match := FILE.match(code)) else "example.yaml")
        if match or language == "yaml":
            file.write_text(code)
        if language == "python" and not match:
            exec(compile(code, title, "exec"), namespace)
        elif language == "sh":
            run(["bash", "-eo", "pipefail", "-c", code], tmp_path, PATH=path)
        elif language == "snakemake":
            (tmp_path / "Snakefile").write_text(code.replace("path/to/spherehu", str(ROOT)))
            told = run([sys.executable, "-m", "snakemake", "--dry-run"], tmp_path).stdout
            assert "would compute 6 samples" in told
        elif language == "yaml":
            content = {"sweeps": {"any": {"generator": "spiral", "n": 9}}, **read_config(file)}
            assert Study.plan(content, [tmp_path]).sweeps
    return namespace


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)(?:#[^)]*)?\)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_reference_is_current():
    made = run([sys.executable, ROOT / "docs" / "make_reference.py"], ROOT).stdout
    assert made == (ROOT / "docs" / "reference.md").read_text(), "run `make reference`"


def test_the_tutorial_shows_the_example_as_it_is():
    text = (ROOT / "docs" / "tutorial.md").read_text()
    for path in (ROOT / "config" / "examples").glob("random_organisation.*"):
        assert f"# {path.name}\n{path.read_text()}```" in text
