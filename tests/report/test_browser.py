"""Both pages in Chromium. `visit` holds each to a quiet console, and to fetching nothing."""

import numpy as np
import pytest

import spherehu as sh
from spherehu.cli import main
from tests.report import made_up
from tests.report.made_up import ODD_TEXTS, bare_page, spirals, summary_of, with_curves
from tests.report.on_screen import assert_shows, beyond_the_edge, dots, paths
from tests.runs import store
from tests.sweep.in_process import run_study

pytestmark = pytest.mark.browser

SIGMA, HEAT, SIZES = np.array([0.1, 0.2, 0.4, 0.5]), np.array([1.0, 2, 3]), np.array([12, 20])
A = SIGMA[:, None, None] * HEAT[:, None] + SIZES / 1000
HISTOGRAM = A[..., None] * np.array([-1.0, 0, 2, 5])


@pytest.fixture(scope="module")
def invented(tmp_path_factory):
    grid = summary_of(
        {"sigma": SIGMA, "T": HEAT, "n": SIZES},
        A=A,
        A_err=A / 10,
        B=2 - A,
        dipole=10 ** (3 * A),
        histogram=(("histogram_0",), HISTOGRAM),
        reached_max=(A > 1.3).astype(int),
    )
    sweeps = {"grid": with_curves(grid), "runs": made_up.trajectories(), "odd": made_up.odd_names()}
    sweeps["long" * 30] = summary_of({"x": ["path/" * 40, "b"]}, **{"long_" * 20: [1.0, 2.0]})
    path = tmp_path_factory.mktemp("invented") / "report.html"
    path.write_text(bare_page(sweeps, {"grid": spirals(grid)}), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    """A study whose overview has every column."""
    out = tmp_path_factory.mktemp("real")
    sizes = [20, 30, 40, 50]
    run_study(out, {"uniform_points": {"generator": "uniform", "n": sizes, "samples": 9}}).report()
    return out / "report.html"


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysed")
    file = folder / f"{'long_' * 20}<b>.csv"
    sh.write_points(file, sh.generate("spiral", 40))
    assert main(["analyze", str(file), "--report", str(folder / "page.html")]) == 0
    return folder / "page.html"


def choose(explorer, **choices):
    for name, text in choices.items():
        explorer.locator(f"[name={name}]").select_option(label=text)


def go_to(explorer, axis, text):
    explorer.locator(".place select").nth(axis).select_option(label=text)


def test_the_controls_choose_what_is_drawn_against_what(visit, invented):
    explorer = visit(invented).locator(".explorer").first
    lines = explorer.locator(".lines")
    choose(explorer, result="A", ruler="sigma", second="T")
    np.testing.assert_allclose(paths(lines), [[SIGMA, a] for a in A[..., 1].T], atol=1e-9)
    np.testing.assert_allclose(paths(lines, "bars")[0], [SIGMA, 0.9 * A[:, 0, 1]], rtol=1e-6)
    assert lines.locator(".key").all_text_contents() == ["T = 1", "T = 2", "T = 3"]
    assert lines.locator(".at-max").count() == explorer.locator(".map .at-max").count() == 1
    go_to(explorer, 2, "12")
    np.testing.assert_allclose(paths(lines), [[SIGMA, a] for a in A[..., 0].T], atol=1e-9)

    choose(explorer, result="dipole", ruler="T", second="no other axis")
    explorer.locator("[name=log]").check()
    np.testing.assert_allclose(dots(lines, "y"), [HEAT, 10 ** (3 * A[-1, :, 0])], rtol=1e-5)
    assert explorer.locator(".map").is_hidden()
    assert explorer.locator("[name=result] option").all_text_contents() == ["A", "B", "dipole"]


def test_a_click_picks_a_cell_and_shows_its_curves_and_points(visit, invented):
    explorer = visit(invented).locator(".explorer").first
    choose(explorer, result="A", ruler="sigma", second="T")
    tiles = explorer.locator(".map [data-cell]")
    assert tiles.count() == 12
    assert tiles.first.get_attribute("fill") == "rgb(68,1,84)"
    assert tiles.last.get_attribute("fill") == "rgb(253,231,37)"
    tiles.filter(has_text="sigma = 0.2, T = 2,").click()
    assert explorer.locator("h3").text_content() == "sigma = 0.2, T = 2, N = 20 (4 samples)"
    assert explorer.locator("dd").first.text_content() == "0.420 ± 0.042"
    spectrum, ell = explorer.locator("[data-curve=structure_factor]"), np.arange(1, 31)
    np.testing.assert_allclose(paths(spectrum), [[ell, 0.42 * ell**2]], rtol=1e-3)
    upper_edge = paths(spectrum, "band")[0][1, :30]
    np.testing.assert_allclose(upper_edge, 1.05 * 0.42 * ell**2, rtol=4e-3)
    variance = explorer.locator("[data-curve=cap_variance]")
    ((theta, fit),), ((angles, measured),) = paths(variance, "fit"), paths(variance)
    expected = 0.42 * 5 * np.sin(theta) ** 2 + 1.58 * (20 / 48) ** 0.5 * np.sin(theta)
    np.testing.assert_allclose(fit, expected, rtol=1e-3)
    np.testing.assert_allclose(np.interp(theta, angles, measured), 1.1 * expected, rtol=1e-3)
    assert_shows(explorer.locator("canvas"), sh.generate("spiral", 20))

    go_to(explorer, 2, "12")
    explorer.locator(".lines [data-cell]").filter(has_text="sigma = 0.5, T = 3,").click()
    assert explorer.locator("h3").text_content().endswith("N = 12 (4 samples, ran into max)")
    assert_shows(explorer.locator("canvas"), sh.generate("spiral", 12))
    choose(explorer, curve="histogram")
    own = paths(explorer.locator("[data-curve=histogram]"))
    np.testing.assert_allclose(own, [[range(4), HISTOGRAM[-1, -1, 0]]], rtol=1e-3, atol=1e-9)
    explorer.locator("[name=loglog]").check()
    np.testing.assert_allclose(paths(spectrum, "line", "xy"), [[ell, 1.512 * ell**2]], rtol=1e-3)


def test_a_sparse_grid_gives_whole_lines_against_time(visit, invented):
    explorer = visit(invented).locator(".explorer").nth(1)
    frames = np.arange(0, 80, 10)
    expected = [[heat * frames, heat * np.exp(-frames / 40)] for heat in (0.5, 1, 2)]
    np.testing.assert_allclose(paths(explorer.locator(".lines")), expected, atol=1e-9)
    go_to(explorer, 0, "0.5")
    assert (
        explorer.locator("h3").text_content().startswith("T = 0.5, frame = 70, N = 101, time = 35")
    )
    assert explorer.locator(".points").is_hidden()


def test_text_stays_text(visit, invented):
    page = visit(invented)
    explorer = page.locator(".explorer").nth(2)
    for text in ODD_TEXTS:
        go_to(explorer, 0, text)
        assert explorer.locator("h3").text_content().startswith(f"_../$run$ = {text}, wet = true")
        assert page.locator("p.warning").get_by_text(text, exact=True).count() == 1
    choose(explorer, result=ODD_TEXTS[0], ruler="wet")
    keys = explorer.locator(".lines .key").all_text_contents()
    assert keys == [f"_../$run$ = {text}" for text in ODD_TEXTS]
    assert page.locator("img").count() == 0


def test_the_page_says_what_it_had_no_room_for(visit, tmp_path, monkeypatch):
    monkeypatch.setattr("spherehu.report.budget.PAGE_BYTES", 150_000)
    summary = summary_of({"x": np.arange(100)}, n=400, A=np.arange(1.0, 101), B=1.0)
    summary = with_curves(summary, lmax=1000).assign(wide=(("x", "i", "j"), np.ones((100, 8, 99))))
    path = tmp_path / "report.html"
    path.write_text(bare_page({"s": summary}, {"s": spirals(summary)}), encoding="utf-8")
    assert path.stat().st_size <= 150_000
    explorer = visit(path).locator(".explorer")
    go_to(explorer, 0, "1")
    spectrum = explorer.locator("[data-curve=structure_factor]")
    ((ell, values),) = paths(spectrum)
    assert f"Thinned to {len(ell)} of 1000 values" in spectrum.text_content()
    np.testing.assert_allclose([*ell[:5], ell[-1]], [1, 2, 3, 4, 5, 1000])
    np.testing.assert_allclose(values, 2 * ell**2, rtol=1e-3)
    assert "no room for 1 of 3 kinds of curve" in explorer.locator(".left-out").text_content()
    assert "points are left out" in explorer.locator(".points").text_content()
    assert explorer.locator("canvas").is_hidden()
    explorer.get_by_role("button").click()
    assert explorer.locator("h3").text_content().startswith("x = 0,")
    assert explorer.locator("canvas").is_visible()


def test_a_real_study_shows_its_stores(visit, real):
    page, summary = visit(real), store(real.parent, "uniform_points")
    explorer = page.locator(".explorer")
    np.testing.assert_allclose(dots(explorer.locator(".lines")), [summary.n, summary.A], rtol=1e-5)
    go_to(explorer, 0, "20")
    ((_, spectrum),) = paths(explorer.locator("[data-curve=structure_factor]"))
    np.testing.assert_allclose(spectrum, summary.structure_factor.sel(n=20)[1:], rtol=1e-3)
    assert "The 20 points" in explorer.locator(".points").text_content()
    for name in ("result", "curve"):
        for index in range(explorer.locator(f"[name={name}] option").count()):
            explorer.locator(f"[name={name}]").select_option(index=index)
    widths = page.locator("img").evaluate_all("(all) => all.map((each) => each.naturalWidth)")
    assert len(widths) == len(list(real.parent.rglob("*.pdf")))
    assert min(widths) > 0


def test_the_globe_of_an_analysis_turns(visit, analysed):
    page, points = visit(analysed), sh.generate("spiral", 40)
    globe = page.locator("canvas")
    assert_shows(globe, points)
    for key in ("ArrowRight", "ArrowRight", "ArrowDown"):
        globe.press(key)
    assert_shows(globe, points, 0.2, 0.5)
    box = globe.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 160)
    page.mouse.up()
    assert_shows(globe, points, 0.7, 0.3)


@pytest.mark.parametrize("name", ["invented", "real", "analysed"])
def test_nothing_runs_off_the_page(visit, request, name):
    page = visit(request.getfixturevalue(name))
    page.locator("details").evaluate_all("(all) => all.forEach((each) => (each.open = true))")
    for width in (1280, 1024, 768, 360):
        page.set_viewport_size({"width": width, "height": 900})
        assert beyond_the_edge(page) == [], width
