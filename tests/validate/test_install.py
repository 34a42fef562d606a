"""A wheel and a git URL carry the whole workflow."""

import sys

import pytest

from tests.runs import ROOT, run, write_config

pytestmark = pytest.mark.validate


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_spherehu_sweeps_from_any_folder(tmp_path, source):
    run([sys.executable, "-m", "venv", "env"], tmp_path)
    pip, target = tmp_path / "env" / "bin" / "pip", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run([pip, "wheel", "--quiet", "--no-deps", ROOT], tmp_path)
        (target,) = tmp_path.glob("*.whl")
    run([pip, "install", "--quiet", target], tmp_path)
    write_config(tmp_path, {"m": {"generator": "mitchell", "n": [10, 20], "samples": 5}})
    command = [pip.with_name("spherehu"), "sweep", "config.yaml"]
    assert run(command, tmp_path, PYTHONPATH="").stdout.endswith("report.html\n")
    assert (
        "[slurm] extra"
        in run([*command, "--profile", "slurm"], tmp_path, code=2, PYTHONPATH="").stderr
    )
