import json
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from matplotlib.figure import Figure

import spherehu as sh
from spherehu.cli import main
from tests.runs import SPHEREHU


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        assert (
            main(
                [
                    word
                    for argument in arguments
                    for word in (argument.split() if isinstance(argument, str) else [str(argument)])
                ]
            )
            == code
        )
        return capsys.readouterr()

    return call


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_generate_then_analyze(cli):
    assert (
        "converged = 1"
        in cli("generate icosahedral --h 3 --k 3 --relax v3 --alpha 7 -o grid.xyz").err
    )
    np.testing.assert_allclose(
        sh.read_points("grid.xyz"), sh.relax(sh.generate("icosahedral", h=3, k=3)), atol=1e-9
    )
    summary = cli("analyze grid.xyz").out
    assert len(summary.splitlines()) <= 24
    assert "12 defects" in summary
    assert "read as          XYZ" in summary
    result = strict_json(cli("analyze grid.xyz --json --lmax 30").out)
    assert (result["n"], result["design_strength"], len(result["structure_factor"])) == (272, 5, 31)
    assert result["B"] == pytest.approx(
        sh.fit_ab(sh.cap_variance(sh.read_points("grid.xyz"))).B.item()
    )


def test_a_pipe():
    points = subprocess.run(
        [*SPHEREHU, "generate", "fibonacci", "--n", "500"], capture_output=True, check=True
    ).stdout
    result = subprocess.run(
        [*SPHEREHU, "analyze", "-", "--json"], input=points, capture_output=True, check=True
    )
    assert strict_json(result.stdout)["verdict"] == "hyperuniform"


def test_ctrl_c_ends_an_analysis_without_waiting_for_its_threads():
    code = """
import signal, sys, threading
from spherehu.cli import program
from spherehu.io import points
def read(self):
    threading.Thread(target=threading.Event().wait).start()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.raise_signal(signal.SIGINT)
points.PointReader._sets = read
sys.exit(program())
"""
    command = [sys.executable, "-c", code, "analyze", "any.csv"]
    ended = subprocess.run(command, capture_output=True, timeout=60)
    assert (ended.returncode, ended.stderr.strip()) == (130, b"")


@pytest.mark.parametrize("bug", [ValueError, EOFError])
@pytest.mark.parametrize(
    ("place", "options"),
    [
        ("spherehu.io.formats.plain.TextTable", ""),
        ("spherehu.io.points.find_positions", ""),
        ("spherehu.io.formats.plain.TextTable", "--packing"),
        ("spherehu.regions.spelling.Cap", "--region cap:0,0,90"),
        ("spherehu.analysis.analyze_samples", ""),
    ],
)
def test_a_bug_passes_neither_for_bad_input_nor_for_ctrl_c(cli, monkeypatch, bug, place, options):
    sh.write_points("points.csv", sh.generate("spiral", 50))
    monkeypatch.setattr(place, Mock(side_effect=bug("our own")))
    with pytest.raises(bug, match="our own"):
        cli("analyze points.csv", options)


def test_the_page_is_self_contained_and_keeps_text_as_text(cli, tmp_path):
    path = tmp_path / "<img src=x onerror=alert(1)> $a$.csv"
    sh.write_points(path, sh.generate("uniform", 2)[[0, 0, 1]])
    output = cli("analyze", path, "--report page.html --json --centre 0,0,0")
    assert strict_json(output.out)["mesh_ratio"] is None
    assert "1 duplicate point" in output.err
    page = (tmp_path / "page.html").read_text()
    assert "<img src=x" not in page
    assert "&lt;img src=x" in page
    assert "<canvas" in page
    assert "://" not in page


@pytest.mark.chaotic
def test_a_packing(cli):
    """The liquid is thin, since one of this size at φ = 0.3 is undecided one time in ten."""
    cli("generate hard_sphere_liquid --n 1500 --phi 0.1 --equilibration 20 -o liquid.xyz")
    result = strict_json(cli("analyze liquid.xyz --json --report page.html").out)
    assert (result["phi"], result["verdict"], result["f_ss"][0]) == (
        pytest.approx(0.1),
        "not hyperuniform",
        None,
    )
    assert "not jammed" in cli("analyze liquid.xyz").out
    assert "overlap" in cli("analyze liquid.xyz --diameter 1.2", code=2).err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("analyze none.csv", "none.csv: cannot be read"),
        ("analyze .", "cannot be read"),
        ("analyze none.csv --threshold 0", "above 0"),
        ("analyze a.csv --report a.csv", "overwrite"),
        ("generate spirel --n 5", "did you mean 'spiral'"),
        ("generate spiral", "n is required"),
        ("generate spiral --n 5 --kk 3", "--kk"),
        ("generate spiral --n 5 -o a.pdf", "choose from csv"),
        ("generate spiral --n 5 -o none/a.csv", "does not exist"),
        ("sweep none.yaml", "none.yaml: cannot be read"),
        ("status .", "no run.json"),
    ],
)
def test_bad_input_is_one_line_and_exit_code_2(cli, arguments, cause):
    out, err = cli(arguments, code=2)
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err


ROWS = "1 0 0\n0 1 0\n0 0 1\n0 0 -1\n"
LAMMPS_BOX = "title\n1 atoms\n0 1 xlo xhi\n0 1 ylo yhi\n0 1 zlo zhi\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (f"2\n\nC 1 0 0\nC 0 1 0\n{'9' * 5000}\n\n", ""),
        (f"{LAMMPS_BOX}0 0 xy xz yz\n", ""),
        (f"3\n4 2\n5 -1\n1 2\n9 0 0 0 9 0 0 0 9\nT T T\n{ROWS}", ""),
        ("# vtk DataFile Version 2.0\nx\nASCII\nDATASET POLYDATA\nPOINTS 2 float\n1 x\n", ""),
        (ROWS, f"--skip {10**25}"),
        (ROWS, f"--frames {'9' * 5000}"),
        (ROWS, "--box 5 --diameter 1e-320"),
        (ROWS, "--region ~nobody-here/mask.npy"),
        ("\x93NUMPY", "--region bad"),
        ('{"type": ', "--region bad"),
    ],
    ids=range(10),
)
def test_what_python_or_a_library_refuses_is_one_line_too(cli, tmp_path, content, options):
    (tmp_path / "bad").write_text(content, "latin-1")
    assert cli("analyze bad", options, code=2).err.count("\n") == 1


@pytest.mark.parametrize("command", ["", "analyze", "generate", "sweep"])
def test_help_imports_nothing_heavy(command):
    code = (
        f"from spherehu.cli import main; import sys; main([*{command.split()}, '--help']);"
        " print(sorted(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "Usage" in output
    assert "'numba'" not in output
    assert "'xarray'" not in output


def test_plots_draw_on_the_axis_given():
    points, figure = sh.generate("spiral", 90), Figure()
    result = sh.analyze(points)
    ax = figure.add_subplot()
    assert sh.plot.structure_factor(result, ax, color="red") is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.structure_factor[1:])
    assert len(sh.plot.cap_variance(result.cap_variance, figure.add_subplot()).lines) == 2
    for ax in (figure.add_subplot(), figure.add_subplot(projection="mollweide")):
        assert len(sh.plot.map(points, ax).collections[0].get_offsets()) == 90


def test_every_public_name_exists():
    for package in (sh, sh.packings, sh.theory):
        assert all(getattr(package, name).__doc__ for name in package.__all__)
