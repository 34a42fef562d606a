"""Fields of a path, and frames, as axes."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import spherehu as sh
from spherehu.cli import main
from spherehu.parts.patterns import matching_files
from spherehu.parts.source import Source
from tests.runs import store
from tests.sweep.in_process import foresee, plan, run_study

FILE = {"generator": "file", "lmax": 4}


def shaken(size, seed=0, n=30):
    return sh.generate("spiral", n, perturb=size, seed=seed)


def save(path, *frames, comment="time={time}"):
    path.parent.mkdir(parents=True, exist_ok=True)
    blocks = (
        f"{len(points)}\n{comment.format(time=0.5 * index)}\n"
        + "".join(f"C {x:.17g} {y:.17g} {z:.17g}\n" for x, y, z in points)
        for index, points in enumerate(frames)
    )
    path.write_text("".join(blocks))


def fitted(points):
    return sh.fit_ab(sh.cap_variance(points)).A.item()


def test_a_folder_of_runs_gives_a_and_b_against_temperature(tmp_path):
    out, names = tmp_path / "out", {"0": 0, "0.5": 0.5, "2": 2, "1e1": 10}
    for name, size in names.items():
        for seed in (1, 2):
            save(tmp_path / f"runs/T{name}/seed{seed}.xyz", shaken(size, seed))
    sweeps = {"s": FILE | {"path": "runs/T{T}/seed*.xyz"}}
    assert "note: s: 2 files, from runs/T0/seed1.xyz to runs/T0/seed2.xyz," in foresee(out, sweeps)
    assert not run_study(out, sweeps).study.doubts()
    table = pd.read_csv(out / "s" / "fits.csv")
    assert table["T"].tolist() == [0, 0.5, 2, 10]
    expected = [np.mean([fitted(shaken(size, seed)) for seed in (1, 2)]) for size in names.values()]
    np.testing.assert_allclose(table.A, expected, atol=1e-9)
    for kind in ("samples", "summary"):
        origin = store(out, "s", kind).sel(T=10, n=30, seed=1)
        assert (origin.file, origin.frame) == ("runs/T1e1/seed2.xyz", 0)

    shutil.move(tmp_path / "runs/T2", tmp_path / "runs/T3")
    assert run_study(out, sweeps).counts == (0, 0)
    assert store(out, "s")["T"].values.tolist() == [0, 0.5, 3, 10]
    run_study(out, {"s": sweeps["s"] | {"T": [3, 10]}})
    assert store(out, "s")["T"].values.tolist() == [3, 10]

    pooled = run_study(out, {"s": FILE | {"path": "runs/*/*.xyz"}})
    assert "8 files, from runs/T0/seed1.xyz" in pooled.study.doubts()[0]
    assert "are pooled into the cell n=30" in pooled.report()


@pytest.mark.parametrize(
    ("pattern", "name", "fields"),
    [
        ("T{T}_N{N}.xyz", "T0.5_N100.xyz", {"T": "0.5", "N": "100"}),
        ("T{T}*.xyz", "T12.5e-1_run3.xyz", {"T": "12.5e-1"}),
        ("*_{T}.xyz", "a_b_-3.xyz", {"T": "-3"}),
        ("*{T}.xyz", "run120.xyz", {"T": "120"}),
        ("{kind}.xyz", "1a.b.xyz", {"kind": "1a.b"}),
        ("**/{a}/[xy]{a}?.xyz", "p/q/7/x7z.xyz", {"a": "7"}),
        ("{kind}_{T}.xyz", "hard_disc_2.xyz", {"kind": "hard_disc", "T": "2"}),
        ("a+(b)/{größe}.xyz", "a+(b)/3.xyz", {"größe": "3"}),
        ("{x}/*.xyz", "{x}/a.xyz", {}),
    ],
)
def test_what_a_field_matches(tmp_path, pattern, name, fields):
    save(tmp_path / name)
    assert matching_files(pattern, [tmp_path]) == [(tmp_path / name, name, fields)]
    (match,) = matching_files(f"{tmp_path}/{pattern}", [tmp_path.parent])
    assert (match.name, match.fields) == (f"{tmp_path.name}/{name}", fields)


def test_text_from_a_path_stays_text(tmp_path):
    names = ["=1+1", "<script>alert(1)<", "$x^$", 'a,"b', "run10", "run2", "nan"]
    for name in names:
        save(tmp_path / name / "p.xyz", shaken(0))
    page = run_study(tmp_path / "out", {"s": FILE | {"path": "{kind}/p.xyz"}}).report()
    assert "<script>alert" not in page
    kinds = store(tmp_path / "out", "s").kind.values.tolist()
    assert sorted(kinds) == sorted(names)
    assert kinds.index("run2") < kinds.index("run10")
    table = pd.read_csv(tmp_path / "out" / "s" / "fits.csv", keep_default_na=False)
    assert table.kind.tolist() == [f"'{kind}" if kind[0] == "=" else kind for kind in kinds]


def test_a_trajectory_gives_a_and_b_against_time_and_is_read_once(tmp_path, monkeypatch):
    out, frames = tmp_path / "out", [shaken(index / 10) for index in range(12)]
    save(tmp_path / "a.xyz", *frames)
    save(tmp_path / "b.xyz", *(points[:, ::-1] for points in frames[:5]))
    reads, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda *given: reads.append(given) or read(*given))
    keys = FILE | {"path": "{seed}.xyz", "frame": {"start": 0, "stop": 90, "step": 4}}
    assert run_study(out, {"s": keys}).counts == (5, 0)
    assert len(reads) == 4  # each file for the plan, and for the work
    table = pd.read_csv(out / "s" / "fits.csv")
    assert table[["frame", "time", "samples"]].values.tolist() == [[0, 0, 2], [4, 2, 2], [8, 4, 1]]
    np.testing.assert_allclose(table.A, [fitted(points) for points in frames[::4]], atol=1e-9)
    assert store(out, "s").time.dims == ("frame",)
    assert run_study(out, {"s": keys | {"frame": "all"}}).counts == (12, 0)
    assert run_study(out, {"s": keys | {"frame": -1}}).counts == (0, 0)
    assert store(out, "s").frame.values.tolist() == [[11, 4]]
    np.testing.assert_allclose(sh.generate("file", path=tmp_path / "a.xyz", frame=3), frames[3])

    run_study(out, {"s": keys | {"frame": "all", "lmax": 5}}, most_tasks=0)
    assert main(["report", str(out)]) == 0


def test_files_whose_size_fluctuates_can_share_a_cell(tmp_path):
    sets = [sh.generate("spiral", n) for n in (28, 29, 33)]
    save(tmp_path / "mu1.xyz", *sets)
    keys = FILE | {"path": "mu{mu}.xyz"}
    assert "`fluctuating: true` pools them" in foresee(tmp_path / "out", {"s": keys})
    run_study(tmp_path / "out", {"s": keys | {"fluctuating": True}})
    cell = store(tmp_path / "out", "s").squeeze()
    assert (cell.n, cell.samples) == (30, 3)
    within = np.mean([sh.cap_variance(points, [np.pi / 2]).item() for points in sets])
    assert cell.cap_variance[-1] == pytest.approx(within + np.var([28, 29, 33], ddof=1) / 4, 1e-4)


def test_runs_that_disagree_on_the_time(tmp_path):
    save(tmp_path / "1.xyz", shaken(0), shaken(1))
    save(tmp_path / "2.xyz", shaken(0), shaken(1), comment="time=1{time}")
    run_study(tmp_path / "out", {"s": FILE | {"path": "{dt}.xyz", "frame": [0, -1]}})
    assert store(tmp_path / "out", "s").time.values[..., 0].tolist() == [[0, 0.5], [10, 10.5]]
    told = foresee(tmp_path / "out", {"s": FILE | {"path": "{seed}.xyz", "frame": "all"}})
    assert "differ in their time" in told


ROWS = "1 1 0 0\n2 0 1 0\n3 0 0 1\n4 -1 0 0\n"
ATOMS = f"ITEM: NUMBER OF ATOMS\n4\nITEM: ATOMS id x y z\n{ROWS}"


@pytest.mark.parametrize(
    ("text", "time"),
    [
        (f"ITEM: TIMESTEP\n500\n{ATOMS}", 500),
        (f"ITEM: TIME\n2.5\nITEM: TIMESTEP\n500\n{ATOMS}", 2.5),
        *(
            (f"4\n{comment}\n{ROWS}".replace("\n1 ", "\nC "), time)
            for comment, time in {
                "Atoms. Timestep: 300": 300,
                " i =  7, time =  1.5E+1, E = -3.0": 15,
                'Properties=species:S:1:pos:R:3 Time="0.25" step=9': 0.25,
                "generated by trjconv t= 4.0": 4,
                "T=300 dt=0.1 walltime=5": None,
            }.items()
        ),
        (
            "frame,time,x,y,z\n"
            + "".join(f"1,0.5,{r[2:].replace(' ', ',')}\n" for r in ROWS.splitlines()),
            0.5,
        ),
    ],
)
def test_the_time_that_a_file_states(tmp_path, text, time):
    (tmp_path / "file.txt").write_text(text)
    assert sh.read_file(tmp_path / "file.txt").times == [time]


def test_packings_have_axes_too(tmp_path):
    for size in (0.5, 1):
        centres = np.indices([3] * 3).reshape(3, -1).T
        sh.packings.write(tmp_path / f"d{size}.xyz", sh.packings.Packing(centres, 3, size))
    keys = {"generator": "file", "space": "box", "path": "d{d}.xyz", "measures": "jamming"}
    run_study(tmp_path / "out", {"s": keys | {"frame": "all"}})
    phi = store(tmp_path / "out", "s").phi.squeeze()
    np.testing.assert_allclose(phi, np.pi / 6 * phi.d**3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"path": "{a}_{b}.xyz"}, "{a} could be 'x' or 'x_y'"),
        ({"path": ["N{N}.xyz", "x_y_z.xyz"]}, "only some of the paths have {N}"),
        ({"path": "N{n}.xyz"}, "has 30 points, but {n} in its path is 7"),
        ({"path": "N{theta}.xyz"}, "'theta' is taken"),
        ({"path": "N{T:.2f}.xyz"}, "write {T} without a format"),
        ({"path": "N{dim}.xyz"}, "'dim' is taken"),
        ({"path": "N{file}.xyz"}, "'file' is taken"),
        ({"path": "N{frame}.xyz", "frame": "all"}, "no path has frame = all"),
        ({"path": "N{T}.xyz", "T": 8}, "no path has T = 8; they have 7"),
        ({"path": "N7.xyz", "frame": 2}, "no file has frame 2; the last is 1"),
        ({"path": "N7.xyz", "frame": [0, 2]}, "no file has frame 2"),
        ({"path": "N7.xyz", "frame": "last"}, "frame must be"),
        ({"path": "*.xyz", "frame": [-1]}, "differ in length"),
    ],
)
def test_faults_get_one_line(tmp_path, keys, cause):
    save(tmp_path / "x_y_z.xyz", shaken(0))
    save(tmp_path / "N7.xyz", shaken(0), shaken(1))
    with pytest.raises(ValueError, match=re.escape(cause)):
        plan(tmp_path / "out", {"s": FILE | keys})
