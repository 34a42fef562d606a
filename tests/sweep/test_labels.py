"""Text that a config gives to the user's function stays as it is written."""

import sys

import pytest

from spherehu.sweep.plan.config import read_config
from tests.runs import ROOT, run
from tests.sweep.in_process import plan
from tests.sweep.test_own_inputs import model, put


@pytest.mark.parametrize(
    ("signature", "written", "expected"),
    [
        (
            "label: str",
            '[NO, 1.10, "007", 1.1, true, 1e3]',
            ["NO", "1.10", "007", "1.1", "true", "1e3"],
        ),
        ("label: tuple[str, ...]", "[NO, 1.10]", ["NO", "1.10"]),
        ("label='a'", "[1.10, 010, off]", ["1.10", "010", "off"]),
        ("label", '[NO, 1.10, "007"]', ["NO", "1.10", "007"]),
        ("label", '[007, "7"]', ["007", "7"]),
        ("label", "[0.10, 1e-3, 2.0e-3, 5]", [0.1, 0.001, 0.002, 5]),
        ("label=None", "[no, true]", [False, True]),
        ("label=0.5", '[0.10, "0.2", 010]', [0.1, 0.2, 10.0]),
        ("label=True", "[NO, on]", [False, True]),
        ("label: typing.Literal['NO', '1.10', 0.5]", "[NO, 1.10, 0.50]", ["NO", "1.10", 0.5]),
    ],
)
def test_text_in_a_config_stays_as_it_is_written(tmp_path, signature, written, expected):
    model(tmp_path, f"import typing\ndef g(n, {signature}): ...")
    put(tmp_path, {"c.yaml": f"sweeps:\n  s: {{generator: m.py:g, n: 9, label: {written}}}"})
    sweep = plan(tmp_path / "out", read_config(tmp_path / "c.yaml")["sweeps"]).sweeps["s"]
    assert sorted(map(repr, sweep.resolved["label"])) == sorted(map(repr, expected))
    assert plan(tmp_path / "out", {"s": sweep.resolved}).sweeps["s"].key == sweep.key


@pytest.mark.slow
def test_text_stays_as_it_is_written_in_a_config_that_snakemake_reads(tmp_path):
    model(tmp_path, "def g(n, label: str): ...")
    put(
        tmp_path, {"c.yaml": "sweeps:\n  s: {generator: m.py:g, n: 9, label: [1.1, 1.10, no, off]}"}
    )
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "--dry-run"]
    assert "s: 4 cells" in run([*snakemake, "--configfile", "c.yaml"], tmp_path).stdout


def test_a_word_that_may_be_text_or_a_truth_value_is_refused(tmp_path):
    model(tmp_path, "def g(n, label): ...")
    put(tmp_path, {"c.yaml": "sweeps:\n  s: {generator: m.py:g, n: 9, label: NO}"})
    with pytest.raises(ValueError, match='label may be text or a truth value; write "NO"'):
        plan(tmp_path / "out", read_config(tmp_path / "c.yaml")["sweeps"])
