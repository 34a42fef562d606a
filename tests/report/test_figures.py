"""Which figures a summary gets, and what they show."""

import re

import numpy as np
import pytest

from spherehu.report.canvas import SweepResult
from spherehu.report.drawing import figure_settings
from spherehu.report.figures import maps, results
from spherehu.report.gallery import study_plots, sweep_plots
from tests.report import made_up
from tests.report.made_up import ODD_TEXTS, bare_page, summary_of, with_curves


def plots(summary, topic=results):
    return {plot.name: plot for plot in topic.sweep_figures(SweepResult("s", summary))}


def panels(plot):
    return {ax.get_title(): ax for ax in plot.figure.axes}


def joined(ax):
    """The x and the y of each line."""
    return [
        line.get_xydata().T
        for line in ax.lines
        if line.get_linestyle() != "None" and line.get_linewidth()
    ]


def test_a_users_result_is_drawn_against_each_axis_and_over_two():
    sigma, heat, sizes = np.array([0.1, 0.2, 0.3, 0.4]), np.array([3.0, 1, 2]), np.array([10, 20])
    value = sigma[:, None, None] * heat[:, None] + sizes
    stopped = np.zeros(value.shape, int)
    stopped[1, 0, 1] = 1
    summary = summary_of(
        {"sigma": sigma, "T": heat, "n": sizes},
        dipole=value,
        dipole_sem=0.5,
        steady=7.0,
        failed=0,
        reached_max=stopped,
    )
    drawn = plots(summary)
    assert list(drawn) == ["results_sigma", "results_T", "results_n"]
    assert list(panels(drawn["results_T"])) == ["dipole"]
    assert drawn["results_T"].caption.endswith("The same in every cell: steady = 7.")
    ax, in_order = panels(drawn["results_T"])["dipole"], value[:, [1, 2, 0]]
    expected = [[[1, 2, 3], line] for line in in_order.transpose(0, 2, 1).reshape(8, 3)]
    np.testing.assert_allclose(joined(ax), expected)
    np.testing.assert_allclose(ax.collections[0].get_segments()[0], [[1, 9.6], [1, 10.6]])
    crosses = [line.get_xydata() for line in ax.lines if line.get_marker() == "x"]
    np.testing.assert_allclose(crosses, [[[3, 20.6]]])

    (over_two,) = plots(summary, maps).values()
    ax = panels(over_two)["dipole"]
    np.testing.assert_allclose(ax.images[0].get_array(), in_order[..., 1].T)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("sigma", "T")
    assert "At N = 20" in over_two.caption
    assert ax.lines[0].get_xydata().tolist() == [[1, 2]]


def test_samples_are_a_result_only_where_they_vary_and_an_interval_is_a_bar():
    summary = summary_of({"x": [1, 2]}, S0=[1.0, 2.0], S0_low=0.5, S0_high=4.0)
    assert [scalar.name for scalar in SweepResult("s", summary).scalars] == ["S0"]
    drawn = panels(plots(summary.assign(samples=("x", [3, 9])))["results_x"])
    assert list(drawn) == ["S0", "samples"]
    assert drawn["S0"].collections[0].get_segments()[1].tolist() == [[2, 0.5], [2, 4]]


@pytest.mark.parametrize("sizes", [[0, 1, 2, 3], [0, 0, 1, 1]])
def test_an_n_that_comes_with_the_files_breaks_no_line(sizes):
    axes, value = {"T": [1, 2, 3, 4], "n": [50, 51, 52, 53]}, np.array([[4.0], [3], [1], [0]])
    summary = summary_of(axes, present=np.eye(4, dtype=bool)[sizes], x=value)
    lines = joined(panels(plots(summary)["results_T"])["x"])
    np.testing.assert_allclose(lines, [[[1, 2, 3, 4], [4, 3, 1, 0]]])
    assert not plots(summary, maps)


def test_frames_are_drawn_against_their_time():
    summary, frames = made_up.trajectories(), np.arange(0, 80, 10)
    drawn = plots(summary)
    assert list(drawn) == ["results_T", "results_time", "results_n"]
    times = [x for x, _ in joined(panels(drawn["results_time"])["A"])]
    np.testing.assert_allclose(times, [frames / 2, frames, 2 * frames])

    shared = summary.assign_coords(time=("frame", frames / 4))
    assert panels(plots(shared, maps)["maps"])["A"].get_xlabel() == "time"
    drawn = plots(summary.assign_coords(time=summary.time.where(summary["T"] > 0.5)))
    assert [len(joined(panels(drawn[f"results_{x}"])["A"])) for x in ("time", "frame")] == [2, 3]
    assert "time is unknown" in drawn["results_time"].caption
    assert "results_time" not in plots(summary.assign_coords(time=summary.time * np.nan))


def test_the_generators_name_chooses_no_figure():
    a = np.array([[0.1], [0.2], [0.3]])
    summary = with_curves(summary_of({"T": [1, 2, 3], "n": [50]}, A=a, B=a, delta=1 + a))
    summary["scaled_variance"] = summary["scaled_radius"] = summary.cap_variance

    def names(generator):
        with figure_settings():
            result = SweepResult("s", summary.assign_attrs(generator=generator))
            return [plot.name for plot in sweep_plots(result)]

    assert names("models.py:noisy_spiral") == names("fluid")
    assert {"ab_T", "scaled_variance", "structure_factor"} <= set(names("fluid"))


def test_a_generator_is_described_by_its_store_or_else_by_the_registry():
    summary = summary_of({}, x=1.0)
    assert "A spiral with noise. 1 cell" in bare_page({"s": summary})
    del summary.attrs["description"]
    assert re.search(r"models.py:noisy_spiral</code> +1 cell", bare_page({"s": summary}))
    assert "Independent uniform" in bare_page({"s": summary.assign_attrs(generator="uniform")})


def test_a_users_result_may_have_the_name_of_one_of_ours():
    names = "delta", "separation", "residual", "g2", "log_slope", "peak_spread", "cap_counts", "chi"
    summary = summary_of({"n": [10, 20, 30]}, **dict.fromkeys(names, np.arange(3.0)))
    for space in ("sphere", "box"):
        result = SweepResult("s", summary.assign_attrs(space=space))
        assert [plot.name for plot in (*sweep_plots(result), *study_plots([result]))] == [
            "results_n"
        ]


def test_odd_text_is_no_formula_and_no_path(tmp_path):
    """matplotlib raises on the formula among these texts, wherever it takes it for one."""
    summary = made_up.odd_names()
    made_up.write_page(tmp_path, {r"_$\no$": summary}, {r"_$\no$": made_up.spirals(summary)})
    files = [path.relative_to(tmp_path) for path in tmp_path.rglob("*.p??")]
    assert {file.parent.as_posix() for file in files} == {"figures", r"_$\no$/figures"}
    assert all(re.fullmatch(r"[\w-]+\.(png|pdf)", file.name, re.ASCII) for file in files)
    assert sum(file.name.startswith("results_") for file in files) == 4
    assert all(path.read_bytes().startswith(b"%PDF") for path in tmp_path.rglob("*.pdf"))
    with figure_settings():
        drawn = {plot.name: plot.figure for plot in sweep_plots(SweepResult("s", summary))}
    for legend in (drawn["results_wet"].legends[0], drawn["cap_variance"].axes[0].get_legend()):
        labels = [text.get_text() for text in legend.get_texts()]
        assert labels == [f"_../$run$ = {text}" for text in ODD_TEXTS]
