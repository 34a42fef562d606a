"""A study from Python, and within a Snakemake workflow of the user's."""

import json
import sys

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from distributed import Client

import spherehu as sh
from spherehu.errors import SweepError
from spherehu.sweep.plan.config import Config, read_config
from tests.own_code import SWEEPS, write_models
from tests.runs import ROOT, assert_same_results, dask_cluster, run, store, sweep, write_config

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]
SIX = {"s": {"generator": "uniform", "n": [10, 20], "samples": 3, "measures": "discrepancy"}}


def written(out):
    return {path.relative_to(out) for path in out.rglob("*") if path.is_file()}


def results(out):
    return {path for path in written(out) if path.parts[0] not in ("cache", "logs", ".snakemake")}


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_own_code_gives_one_folder_from_the_command_line_and_from_python(tmp_path):
    (home := tmp_path / "home").mkdir()
    write_models(home)
    config, cli, python = write_config(home, SWEEPS), tmp_path / "cli", tmp_path / "python"
    computed = sweep(config, cli)["computed"]
    with dask_cluster(tmp_path, 1) as (address, _), Client(address) as client:
        summaries = sh.run_sweep(config, python, client=client)
        assert client.submit(abs, -1).result() == 1
        assert_same_results(cli, python, SWEEPS)
        assert results(cli) == results(python)
        assert json.loads((python / "run.json").read_text())["computed"] == computed
        xr.testing.assert_identical(summaries["mine"], store(cli, "mine"))

        # Each takes the other's folder as finished.
        times = [(out / "report.html").stat().st_mtime_ns for out in (cli, python)]
        assert sweep(config, python)["reused"] == computed
        sh.run_sweep(str(config), cli)
        assert times == [(out / "report.html").stat().st_mtime_ns for out in (cli, python)]

        def height(points, n):
            return points[:, 2].mean() / (n - 10)

        def broken(points):
            return {}["missing"]

        keys = {"generator": "spiral", "n": np.array([20, 30])}
        sweeps = {"good": keys | {"measures": [height]}, "bad": keys | {"measures": broken}}
        with pytest.raises(
            SweepError, match=r"bad: cell n=20 failed: .*broken raised KeyError"
        ) as error:
            sh.run_sweep({"sweeps": sweeps}, tmp_path / "third", client)
        assert '`return {}["missing"]`' in str(error.value)
        np.testing.assert_allclose(error.value.summaries["good"].height, 0, atol=1e-12)


SCRIPT = """
import asyncio, json, os, signal
import numpy as np
import spherehu as sh

print("the script runs")

def ring(n, height=0.5, *, rng):
    angle, width = rng.uniform(0, 2 * np.pi, n), np.sqrt(1 - height**2)
    return np.c_[width * np.cos(angle), width * np.sin(angle), np.full(n, height)]

def top(points):
    return points[:, 2].max()

async def cell():  # a notebook runs its cells within an event loop
    keys = {"generator": ring, "n": range(10, 12), "height": [0.1, 0.6], "measures": [top]}
    for samples in (2, 3):
        summary = sh.run_sweep({"sweeps": {"s": keys | {"samples": samples}}}, "out", cores=1)["s"]
        assert np.allclose(summary.top - summary.height, 0)
        print("computed", json.load(open("out/run.json"))["computed"])

before = os.getcwd(), signal.getsignal(signal.SIGTERM)
asyncio.run(cell())
assert before == (os.getcwd(), signal.getsignal(signal.SIGTERM))
"""


@pytest.mark.slow
def test_a_script_without_a_main_guard_and_with_functions_of_its_own(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    said = run([sys.executable, "script.py"], tmp_path).stdout
    assert said.count("the script runs") == 1
    assert [line for line in said.splitlines() if "computed" in line] == [
        "computed 8",
        "computed 4",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"config": 3}, "a path or a dict"),
        ({"client": "tcp://127.0.0.1:1"}, "must be a distributed.Client"),
        ({"client": "any", "cores": 2}, "leave it out"),
        ({"cores": 0}, "at least 1"),
        ({"config": {"sweeps": {"s": {"generator": lambda n: 0}}}}, "not a lambda"),
    ],
)
def test_faulty_arguments_leave_no_folder(tmp_path, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sh.run_sweep(**{"config": {"sweeps": SIX}, "out": tmp_path / "out", **arguments})
    assert not (tmp_path / "out").exists()


MODULE = f"""
configfile: "settings/mine.yaml"

rule all:
    input: "copy.csv"

module spherehu:
    snakefile: "{ROOT}/workflow/Snakefile"
    config: config
    prefix: "mine"

use rule * from spherehu as spherehu_*

rule copy:
    input: "mine/results/s/fits.csv"
    output: "copy.csv"
    shell: "cp {{input}} {{output}}"

onsuccess:
    print("their hook ran")
"""


@pytest.mark.slow
def test_as_a_module_it_runs_the_users_study_alone(tmp_path):
    (tmp_path / "settings").mkdir()
    flag = tmp_path / "licence"
    text = f"import os\ndef dipole(points, n): return 1 / (n == 10 or os.path.exists('{flag}'))"
    write_models(tmp_path / "settings", text)
    keys = SIX["s"] | {"measures": "models.py:dipole"}
    write_config(tmp_path / "settings", {"s": keys}, "mine.yaml", seeds="theirs")
    (tmp_path / "Snakefile").write_text(MODULE)

    def done():
        told = json.loads((tmp_path / "mine" / "results" / "run.json").read_text())
        return told["status"], told["computed"], told["reused"], list(told["sweeps"])

    assert "cell n=20 failed" in run([*SNAKEMAKE, "--force-use-threads"], tmp_path, code=1).stderr
    assert done() == ("failed", 3, 0, ["s"])
    flag.touch()
    assert "their hook ran" in run(SNAKEMAKE, tmp_path).stdout
    assert done() == ("finished", 3, 3, ["s"])
    assert pd.read_csv(tmp_path / "copy.csv").dipole.tolist() == [1, 1]
    assert "Nothing to be done" in run(SNAKEMAKE, tmp_path).stderr
    assert not (tmp_path / "results").exists()


@pytest.mark.slow
def test_with_a_configfile_directive_too(tmp_path):
    def dry(text, *options, code=0):
        (tmp_path / "Snakefile").write_text(text)
        done = run([*SNAKEMAKE, "--dry-run", *options], tmp_path, code=code)
        return done.stdout + done.stderr

    write_config(tmp_path, SIX)
    include = f'configfile: "config.yaml"\ninclude: "{ROOT}/Snakefile"\n'
    told = dry(f'rule all:\n    input: "results/report.html"\n{include}')
    assert "would compute 6 samples" in told
    assert "rule collect" in told
    assert "to run the study, ask for `all`" in dry(include)
    module = f'module m:\n    snakefile: "{ROOT}/Snakefile"\nuse rule * from m'
    assert "the module has no config" in dry(module, code=2)


def test_the_conventions_of_the_workflow_catalogue():
    assert "usage" in yaml.safe_load((ROOT / ".snakemake-workflow-catalog.yml").read_text())
    assert (ROOT / "workflow" / "Snakefile").is_file()
    schema = read_config(ROOT / "workflow" / "schemas" / "config.schema.yaml")
    assert set(schema["properties"]) == set(Config.model_fields)
    for path in ROOT.glob("config/**/*.yaml"):
        jsonschema.validate(read_config(path), schema)
