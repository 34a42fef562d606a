"""Rows, frames and shells; weights; and whether the advice works."""

import io

import numpy as np
import pytest
import xarray as xr

import spherehu as sh
from spherehu.cli import main
from spherehu.errors import SpherehuWarning
from spherehu.io.where import parse_where
from tests.io.test_formats import first_advice
from tests.io.test_read import LAT, LON, PLAIN, POINTS, X, Y, Z, read, rows
from tests.runs import store
from tests.sweep.in_process import run_study

SHELL = sh.generate("fibonacci", 100)


def dump(*parts, box=30, flags="pp pp pp"):
    """Each part is a type."""
    types = np.repeat(np.arange(len(parts)) + 1, [len(part) for part in parts])
    head = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(types)}\nITEM: BOX BOUNDS {flags}\n"
    body = rows(types, *np.vstack(parts).T, sep=" ")
    return head + f"0 {box}\n" * 3 + "ITEM: ATOMS type x y z\n" + body


def refused(content, cause, **options):
    """What the first advice leads to."""
    with pytest.raises(ValueError, match=cause) as caught:
        read(content, **options)
    return read(content, **options | first_advice(caught.value))


TABLE = "Name,Depth (km),x,y,z\n" + rows(["a b", "PO4"] * 10, np.arange(20), X, Y, Z)


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("name=PO4", slice(1, None, 2)),
        ("NAME == po4", slice(1, None, 2)),
        ("name != 'a b'", slice(1, None, 2)),
        ("depth>=8.0", slice(8, None)),
        ("2=3,4,5.0,6,7", slice(3, 8)),
        ("Depth (km)<12 and name=a b", slice(0, 12, 2)),
        (["depth>1", "depth<=9"], slice(2, 10)),
    ],
)
def test_rows_by_any_column(where, expected):
    np.testing.assert_allclose(read(TABLE, where=where).points, POINTS[expected], atol=1e-8)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("nmae=PO4", "did you mean 'Name'"),
        ("name=C1", "that column has PO4, a b"),
        ("depth>99", "runs from 0 to 19"),
        ("radius>2", "the radii run from 1 to 1"),
        ("depth>deep", "cannot understand"),
        ("3<depth<5", "cannot understand"),
        ("__import__('os').getcwd()", "cannot understand"),
    ],
)
def test_a_condition_that_cannot_hold_says_why(where, cause):
    with pytest.raises(ValueError, match=cause):
        read(TABLE, where=where)


def test_a_condition_reads_back_as_it_is_spelt():
    (condition,) = parse_where('"a, b"="x & y",O5\'')
    assert condition == ("a, b", "=", ("x & y", "O5'"))
    assert parse_where(str(condition)) == (condition,)


@pytest.mark.parametrize(
    "other", [[[15.0, 15, 15]], np.random.default_rng(0).uniform(0, 30, (99, 3))]
)
def test_a_shell_among_other_types_names_its_own(other):
    found = refused(dump((10 * SHELL + 2) % 30, other), "--where type=1")
    np.testing.assert_allclose(found.points, SHELL, atol=1e-8)
    assert found.radius == pytest.approx(10)
    assert any("joined" in note for note in found.notes)


def test_an_atom_at_the_origin_is_a_point_only_if_the_sphere_passes_through_it():
    assert "dropped 1 row" in read(dump(9 * SHELL, [[0.0, 0, 0]])).notes[0]
    through = read(dump(9 * (SHELL - SHELL[40]) % 30))
    np.testing.assert_allclose(through.points, SHELL, atol=1e-8)


def test_types_on_one_sphere_are_noted():
    found = read(dump(9 * SHELL[::2] + 15, 9 * SHELL[1::2] + 15))
    assert len(found.points) == 100
    assert "--where type=1 or --where type=2" in found.notes[0]


def test_shells_are_chosen_by_radius_about_their_own_centre():
    inner = sh.generate("spiral", 60)
    close = rows(*np.vstack([9 * inner, 10 * SHELL]).T, sep=" ")
    note = read(close).notes[0]
    assert "2 shells: 100 at radius 10, 60 at radius 9" in note
    np.testing.assert_allclose(read(close, **first_advice(note)).points, SHELL, atol=1e-8)
    apart = "radius,x,y,z\n" + rows([0.5] * 160, *np.vstack([4 * inner, 10 * SHELL]).T + 70)
    np.testing.assert_allclose(refused(apart, "distance>").points, SHELL, atol=1e-8)


def test_two_leaflets_with_strays_are_told_apart():
    rng, outer = np.random.default_rng(0), sh.generate("fibonacci", 600)
    heads = np.vstack([10 * outer, 6 * sh.generate("spiral", 300), [[0, 14, 14], [13, 13, 0]]])
    tails = rng.uniform(0, 40, (902, 3))
    found = refused(dump(heads % 40, tails, box=40), "type=1,radius>")
    np.testing.assert_allclose(found.points, outer, atol=1e-8)


def test_only_periodic_sides_are_joined_and_a_crystal_is_a_packing(tmp_path, capsys):
    cut = (10 * SHELL + [1, 2, 15]) % 30
    np.testing.assert_allclose(read(dump(cut, flags="pp pp ff")).points, SHELL, atol=1e-8)
    np.testing.assert_allclose(read(dump(cut), centre=[1, 2, 15]).points, SHELL, atol=1e-8)
    assert not any("joined" in note for note in read(dump(10 * SHELL + 15)).notes)
    (tmp_path / "p").write_text(dump(np.indices((4, 4, 4)).reshape(3, -1).T * 1.0, box=4))
    assert main(["analyze", str(tmp_path / "p")]) == 0
    assert "volume fraction 0.52360" in capsys.readouterr().out


def framed(name, labels, sizes):
    parts = (rows([label] * n, *SHELL[:n].T) for label, n in zip(labels, sizes, strict=True))
    return f"{name},x,y,z\n" + "".join(parts)


def test_frames_by_a_column_or_merged():
    assert [len(f) for f in read(framed("run", "ba", [50, 60]), frames="run").frames] == [50, 60]
    found = read(framed("Time", [0.5, 1.5], [100, 100]))
    assert (found.points.shape, found.times) == ((2, 100, 3), [0.5, 1.5])
    few_at_a_time = "frame,x,y,z\n" + rows(np.arange(100) // 10, *SHELL.T)
    merged = read(few_at_a_time, **first_advice(read(few_at_a_time).notes[0]))
    np.testing.assert_allclose(merged.points, SHELL, atol=1e-8)
    pairs = "frame,x,y,z\n" + rows(np.arange(100) // 2, *(SHELL + 9).T)
    assert len(read(pairs, frames="merge").points) == 100
    assert read(dump(SHELL[:40] + 5) + dump(SHELL[40:] + 5), frames="merge").points.shape == (
        100,
        3,
    )
    events = "time,x,y,z\n" + rows(np.arange(100) // 3, *SHELL.T)
    assert read(events).points.shape == (100, 3)
    years = "time,x,y,z\n" + rows(np.arange(100) % 4, *SHELL.T)
    assert read(years).points.shape == (100, 3)
    assert read(years, **first_advice(read(years).notes[0])).points.shape == (4, 25, 3)


def test_frames_that_failed_or_are_cut_short_are_named():
    stack, buffer = np.array([SHELL, np.nan * SHELL, SHELL]), io.BytesIO()
    np.save(buffer, stack)
    for content, note in (
        (buffer.getvalue(), "fewer than two points: 1 "),
        (framed("frame", range(3), [100, 100, 1]), "fewer than two points: 2 "),
        ((dump(SHELL + 5) * 3)[:-500], "left out frame 2, the last, which is cut short"),
    ):
        found = read(content)
        assert found.points.shape == (2, 100, 3)
        assert note in found.notes[0]


def test_frames_of_different_sizes_are_pooled(tmp_path, capsys):
    sets = [sh.generate("mitchell", n) for n in (90, 100, 110)]
    result = sh.analyze(sets)
    assert (result.n, result.samples) == (100, 3)
    each = [sh.structure_factor(points).values[1:] for points in sets]
    np.testing.assert_allclose(result.structure_factor[1:], np.mean(each, axis=0))
    (tmp_path / "p").write_text("".join(dump(points + 5) for points in sets))
    assert main(["analyze", str(tmp_path / "p")]) == 0
    assert "100, 3 samples pooled" in capsys.readouterr().out


def test_a_weight_of_zero_is_a_deleted_row():
    rng = np.random.default_rng(0)
    points, own = np.vstack([SHELL, sh.generate("uniform", 70)]), rng.uniform(1, 2, 100)
    weights = np.append(own, np.zeros(70))
    for measure in (sh.structure_factor, sh.cap_variance, sh.discrepancy):
        xr.testing.assert_allclose(measure(points, weights=weights), measure(SHELL, weights=own))
    names = ["n", "B", "separation", "defects", "S0_high", "discrepancy"]
    xr.testing.assert_allclose(sh.analyze(points, weights)[names], sh.analyze(SHELL, own)[names])
    found = read("x,y,z,weight\n" + rows(*points.T, weights))
    assert (len(found.points), found.notes) == (100, ["dropped 70 rows with a weight of 0"])


def test_weights_that_are_not_used_are_noted():
    content = "lon,lat,cell_area\n" + rows(LON, LAT, 2 + X)
    found = read(content)
    assert found.point_weights is None
    weighted = read(content, **first_advice(found.notes[0]))
    np.testing.assert_allclose(weighted.point_weights, 2 + X)


def test_a_set_that_is_repeated_counts_once():
    assert "20 points, 7 times each" in read(PLAIN * 7).notes[0]
    with pytest.warns(SpherehuWarning, match="100 points, 7 times each"):
        result = sh.analyze(np.tile(SHELL, (7, 1)))
    assert result.separation.item() == pytest.approx(sh.local_order(SHELL).separation.item())


def test_advice_is_tried_first_and_says_what_is_at_stake():
    with pytest.raises(ValueError, match="not on a sphere") as caught:
        read(rows(*np.random.default_rng(0).random((3, 200)) + 100))
    assert "--centre" not in str(caught.value)  # from which they would be a speck
    small = rows(LON / 200, LAT / 200)
    np.testing.assert_array_equal(
        refused(small, "wrong guess goes unnoticed.*--columns lon,lat --units degrees").points,
        read(small, columns="lon,lat", units="degrees").points,
    )
    weighted = rows(*sh.generate("uniform", 30, dim=3).T, np.linspace(1, 2, 30))
    found = refused(weighted, "weights change")
    assert (found.points.shape, found.point_weights[-1]) == ((30, 4), 2)


@pytest.mark.parametrize("title", ["0.138 7.928", "77.5 0.138 7.928"])
def test_a_line_of_other_numbers_above_the_rows(title):
    np.testing.assert_allclose(refused(f"{title}\n{PLAIN}", "--skip 1").points, POINTS, atol=1e-8)
    with pytest.raises(ValueError, match="line 9: 'oops'"):
        read("words\n" * 3 + PLAIN.replace(f"{Y[5]:.9f}", "oops"), skip=3)


def test_the_options_are_keys_of_a_sweep(tmp_path):
    (tmp_path / "p").write_text(
        "junk 1\n" + dump(9 * SHELL + 15, 5 * sh.generate("spiral", 50) + 15)
    )
    file = {"generator": "file", "path": str(tmp_path / "p"), "skip": 1, "frames": "merge"}
    run_study(tmp_path, {"s": file | {"where": ["type = 1", "radius<7"]}})
    samples = store(tmp_path, "s").samples
    assert samples.sel({"where": ["radius<7", "type=1"], "n": [50, 100]}).values.tolist() == [
        [1, 0],
        [0, 1],
    ]
