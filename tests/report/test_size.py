"""The page of 10⁴ cells stays under 15 MB, and uses that room well."""

import base64
import json
import re

import numpy as np

from spherehu.report.pictures import Picture
from tests.report.made_up import bare_page, spirals, summary_of, with_curves, write_page

LIMIT = 15_000_000


def explorers(page):
    return [json.loads(text) for text in re.findall('type="application/json">(.*?)</script>', page)]


def count(array):
    return len(np.frombuffer(base64.b64decode(array["bytes"]), array["type"]))


def noisy(axes, results, n, **curves):
    """With values that no compression shortens."""
    rng, shape = np.random.default_rng(0), [len(values) for values in axes.values()]
    names = ["A", "B", *(f"own_{index}" for index in range(results - 2))]
    values = {name + end: rng.random(shape) for name in names for end in ("", "_sem")}
    return with_curves(summary_of(axes, n=n, **values), **curves)


def test_ten_thousand_small_cells_are_all_there():
    summary = noisy({"x": range(100), "y": range(100)}, 9, 50, lmax=100, angles=64)
    page = bare_page({"s": summary}, {"s": spirals(summary)})
    (data,) = explorers(page)
    assert len(page.encode()) < LIMIT
    assert [count(curve["x"]) for curve in data["curves"]] == [100, 64]
    assert count(data["points"]["cells"]) == 10_000


def test_ten_thousand_large_cells_are_thinned_to_fit(tmp_path):
    summary = noisy({"x": range(10_000)}, 2, 5001, lmax=600, angles=128)
    path = write_page(tmp_path, {"s": summary}, {"s": spirals(summary)})
    (data,) = explorers(page := path.read_text())
    assert 0.97 * LIMIT < path.stat().st_size < LIMIT
    assert "no room for these figures" not in page
    assert 100 < count(data["curves"][0]["x"]) < 600
    assert 100 < count(data["points"]["cells"]) < 10_000


def test_many_sweeps_with_many_results_and_figures_share_the_page():
    summary = noisy({"file": [f"{'温' * 60}{i}" for i in range(5)], "n": range(10, 110)}, 70, 50)
    pictures = [Picture(f"figure{i}", "A title", "", bytes([i]) * 90_000, True) for i in range(9)]
    sweeps = {f"s{index}": summary for index in range(20)}
    page = bare_page(sweeps, dict.fromkeys(sweeps, spirals(summary)), pictures)
    assert len(page.encode()) < LIMIT
    assert page.count("no room for these figures") == 20
    assert page.count("figure0.pdf") == 20
    for data in explorers(page):
        assert 10 < len(data["scalars"]) < data["scalarCount"] == 70
        assert len(data["curves"]) == 2
        assert count(data["points"]["cells"]) > 100
