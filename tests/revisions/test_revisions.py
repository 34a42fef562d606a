"""Caches trust a part's revision, so its numbers may not move without it."""

import ast
import json

import pytest

from tests.revisions.pin import FILE, moved
from tests.revisions.probes import _summary, probes
from tests.revisions.syntax import tokens

PINNED = json.loads(FILE.read_text())
PROBES = probes()


@pytest.mark.parametrize("name", PROBES)
def test_a_part_gives_what_its_revision_gave(name):
    revision, run = PROBES[name]
    assert PINNED.get(name, {}).get("revision") == revision, "run `make revisions`"
    results, pinned = run(), PINNED[name]["results"]
    assert not moved(name, pinned, results), (
        "raise the part's revision and run `make revisions`; or, if only `code` has changed and "
        f"the results are the same, `make revisions SAME={name.split('/')[-1]}`"
    )
    assert set(results) == set(pinned), "a new result needs a new revision; run `make revisions`"


@pytest.mark.parametrize(
    ("name", "target", "value"),
    [
        ("sphere/step/perturb", "spherehu.generators.steps.hexagonal_spacing", lambda n: 0.6),
        (
            "sphere/measure/cap_variance",
            "spherehu.measures.cap_methods._default_reach",
            lambda n, least: 900,
        ),
        ("sphere/fit/verdict", "spherehu.fits.degrees.window", lambda n, dim: 4),
        ("store/means", "spherehu.fits.means.FEW_CHAINS", 9),
    ],
)
def test_a_changed_number_is_noticed(monkeypatch, name, target, value):
    monkeypatch.setattr(target, value)
    monkeypatch.setattr("tests.revisions.probes._summary", _summary.__wrapped__)
    assert moved(name, PINNED[name]["results"], PROBES[name].run())


def test_only_what_runs_counts_as_code():
    def words(source):
        return tokens(ast.parse(source))

    plain = words("def f(x):\n return x + 1")
    assert plain == words('def f(x: int) -> int:\n """Text."""\n return (x + 1)  # remark')
    assert plain != words("def f(x):\n return x + 2")
